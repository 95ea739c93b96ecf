// A SoapySDR module for tests: a transmitter that appends what it radiates to a file.
//
// Calls, flags and codes follow SoapySDR's Device.hpp. Where that leaves a choice, it behaves as
// UHD documents a USRP:
// - Its time starts at power-on, and "PPS" sets it at the next edge or reads it at the last.
// - A burst whose time has passed is dropped, and reported as TIME_ERROR.
// - After an underflow it goes on with the next packet, late, and reports UNDERFLOW.
// - Tuning gives it a new phase, and its digital mixer starts afresh with each burst.
//
// model=KEY adds what that device's driver does:
// - b200: it queues 60,000 samples, and puts out +13 dBm less 89.75 dB plus the gain. The air's
//   samples are then in square roots of watts, and not in shares of full scale.
// - bladeRF: it refuses rates under 520,834. Its DAC holds the last sample in FILE.
// - FX3, a LimeSDR: it reports an underflow for each idle 100 ms.
// - HackRF: it has no clock sources, ignores the end of a burst, passes on full packets only, and
//   sends them four packets later.
//
// Arguments: air=FILE, phase=RADIANS, pps=SECONDS (the external edges' place in the Unix second,
// or "unplugged"), clock=none. Creating FILE.stall holds up one packet on its way to the device,
// and FILE.unplug fails the stream. A record in FILE is the first sample's number since 1970 and
// the count, as int64, and then the samples as complex64.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <cmath>
#include <complex>
#include <cstdio>
#include <ctime>
#include <deque>
#include <stdexcept>
#include <unistd.h>

using Names = std::vector<std::string>;
using SoapySDR::Kwargs;
const long long SECOND = 1000000000, MTU = 1000, STALL = 37;

static long long unixNs() {
    timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

class TestDevice : public SoapySDR::Device {
    struct Event { long long at; int code; };
    Kwargs args;
    FILE *air;
    std::string timeSource = "internal";
    double rate = 1e6, synthesizerHz = 0, mixerHz = 0, phase = 0;
    const long long poweredOn = unixNs();
    mutable long long timeZero = poweredOn, lastPps = 0, lastEdgeSeen = poweredOn, nextPps = -1;
    long long burstStart = 0, queueEnd = 0;  // in samples since 1970
    bool inBurst = false, dropping = false;
    std::deque<Event> events;
    double amplitude = 1;
    long long idleSince = poweredOn;
    std::vector<std::complex<float>> unfinishedPacket;

    bool is(const char *model) const { return args.at("model") == model; }

    long long sampleNow() const { return SoapySDR::timeNsToTicks(unixNs(), rate); }

    void followPps() const {
        const bool external = timeSource == "external";
        if (external && args.at("pps") == "unplugged") return;
        const long long place = external ? std::stod(args.at("pps")) * SECOND : poweredOn % SECOND;
        const long long now = unixNs();
        long long edge = (lastEdgeSeen - place) / SECOND * SECOND + place + SECOND;
        for (; edge <= now; edge += SECOND) {
            if (nextPps >= 0) timeZero = edge - nextPps;
            nextPps = -1;
            lastPps = edge - timeZero;
            lastEdgeSeen = edge;
        }
    }

    void radiate(const std::complex<float> *samples, long long count) {
        std::vector<std::complex<float>> out(count);
        for (long long n = 0; n < count; n++) {
            const double turned = 2 * M_PI * mixerHz * (queueEnd + n - burstStart) / rate;
            out[n] = samples[n] * std::complex<float>(std::polar(amplitude, phase + turned));
        }
        const long long header[] = {queueEnd, count};
        fwrite(header, sizeof header, 1, air);
        fwrite(out.data(), sizeof out[0], count, air);
        fflush(air);
        queueEnd += count;
    }

    int writeWholePackets(const std::complex<float> *samples, long long offered) {
        const long long count = std::min<long long>(offered, MTU - unfinishedPacket.size());
        unfinishedPacket.insert(unfinishedPacket.end(), samples, samples + count);
        if (unfinishedPacket.size() == MTU) {
            const long long now = sampleNow();
            if (queueEnd < now + 3 * MTU) queueEnd = now + 4 * MTU;
            radiate(unfinishedPacket.data(), MTU);
            unfinishedPacket.clear();
        }
        return count;
    }

public:
    TestDevice(const Kwargs &given) : args(given), air(fopen(given.at("air").c_str(), "ab")) {
        if (!air) throw std::runtime_error("cannot open the air's file");
        args.insert({{"phase", "0"}, {"pps", "0"}, {"clock", "pps"}, {"model", "test"}});
    }
    ~TestDevice() { fclose(air); }

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_TX; }
    std::string getDriverKey() const override { return args.at("model"); }
    Names listClockSources() const override {
        if (is("HackRF")) return {};
        return {"internal", is("bladeRF") ? "ref_in" : "external"};
    }
    Names listTimeSources() const override { return {"internal", "external"}; }
    void setTimeSource(const std::string &source) override { timeSource = source; }
    Names listSensors() const override { return {"ref_locked"}; }
    std::string readSensor(const std::string &) const override {
        return unixNs() - poweredOn > SECOND / 20 ? "true" : "false";
    }
    SoapySDR::Range getGainRange(int, size_t) const override {
        return {0, is("b200") ? 89.75 : 60};
    }
    void setGain(int, size_t, double db) override {
        if (is("b200")) amplitude = std::pow(10, (13 - 89.75 + db - 30) / 20);
    }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override {
        return {{is("bladeRF") ? 520834.0 : 1e3, 1e6}};
    }
    void setSampleRate(int, size_t, double wanted) override {
        if (is("bladeRF") && wanted < 520834) throw std::runtime_error("out of range");
        rate = std::min(wanted, 1e6);
    }
    double getSampleRate(int, size_t) const override { return rate; }

    // The library shares a frequency out between these two.
    Names listFrequencies(int, size_t) const override { return {"RF", "BB"}; }
    void setFrequency(int, size_t, const std::string &part, double hz, const Kwargs &) override {
        if (part == "BB") {
            mixerHz = hz;
        } else {
            synthesizerHz = 7 * std::round(hz / 7);
            phase += std::stod(args.at("phase"));
        }
    }
    double getFrequency(int, size_t, const std::string &part) const override {
        return part == "BB" ? mixerHz : synthesizerHz;
    }

    bool hasHardwareTime(const std::string &what) const override {
        return args.at("clock") != "none" && (what.empty() || what == "PPS");
    }
    long long getHardwareTime(const std::string &what) const override {
        if (!hasHardwareTime(what)) return 0;
        followPps();
        return what == "PPS" ? lastPps : unixNs() - timeZero;
    }
    void setHardwareTime(long long timeNs, const std::string &what) override {
        followPps();
        if (what == "PPS") nextPps = timeNs;
        else timeZero = unixNs() - timeNs;
    }

    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &,
                                  const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override { return 0; }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long timeoutUs) override {
        if (access((args.at("air") + ".unplug").c_str(), F_OK) == 0) return SOAPY_SDR_STREAM_ERROR;
        const bool isTimed = flags & SOAPY_SDR_HAS_TIME;
        if (isTimed && !hasHardwareTime("")) return SOAPY_SDR_NOT_SUPPORTED;
        const auto *samples = static_cast<const std::complex<float> *>(buffers[0]);
        if (is("HackRF")) return writeWholePackets(samples, offered);
        const long long count = std::min<long long>(offered, MTU);
        const long long giveUp = unixNs() + 1000 * timeoutUs;
        while (queueEnd - sampleNow() + count > (is("b200") ? 60000 : 16000)) {
            if (unixNs() > giveUp) return SOAPY_SDR_TIMEOUT;
            usleep(1000);
        }

        const long long now = sampleNow();
        if (!inBurst) {
            followPps();
            const long long earliest = std::max(now, queueEnd);
            burstStart = isTimed ? SoapySDR::timeNsToTicks(timeNs + timeZero, rate) : earliest;
            dropping = burstStart < earliest;
            if (dropping) events.push_back({earliest, SOAPY_SDR_TIME_ERROR});
            else queueEnd = burstStart;
        } else if (!dropping) {
            const bool stalls = count > 1 && unlink((args.at("air") + ".stall").c_str()) == 0;
            if (stalls || now > queueEnd) events.push_back({queueEnd, SOAPY_SDR_UNDERFLOW});
            queueEnd = std::max(now, queueEnd + (stalls ? STALL : 0));
        }
        if (!dropping) radiate(samples, count);
        inBurst = !((flags & SOAPY_SDR_END_BURST) && count == (long long)offered);
        if (!inBurst && !dropping) events.push_back({queueEnd, 0});
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &,
                         long timeoutUs) override {
        const long long giveUp = unixNs() + 1000 * timeoutUs;
        if (queueEnd > sampleNow()) idleSince = unixNs();
        if (is("FX3") && unixNs() - idleSince > SECOND / 10) {
            idleSince = unixNs();
            return SOAPY_SDR_UNDERFLOW;
        }
        while (events.empty() || events.front().at > sampleNow()) {
            if (unixNs() >= giveUp) return SOAPY_SDR_TIMEOUT;
            usleep(1000);
        }
        const int code = events.front().code;
        events.pop_front();
        flags = code == 0 ? SOAPY_SDR_END_BURST : 0;
        return code;
    }
};

static SoapySDR::Registry registration(
    "cophase_test",
    [](const Kwargs &args) { return SoapySDR::KwargsList{args}; },
    [](const Kwargs &args) -> SoapySDR::Device * { return new TestDevice(args); },
    SOAPY_SDR_ABI_VERSION);
