"""One antenna: its state machine, its client, its stored waveform and the Radio interface."""
