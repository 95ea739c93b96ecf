"""Builds the manual as a site with Zensical, and serves it. scripts/manual runs this.

Zensical sees only one folder, while the pages link all over the repository. So the pages and all
that they link to are first gathered in one folder, at the paths that they have in the repository.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

ROOT = Path(__file__).resolve().parents[1]
BUILD = ROOT / "build" / "manual"
PROJECT_FILES = {
    "Changelog": "CHANGELOG.md",
    "Contributing": "CONTRIBUTING.md",
    "Citing": "CITATION.cff",
}
# A browser would download these, so each is shown on a page of its own, in this language.
LANGUAGES = {"": "text", ".cff": "yaml", ".js": "js", ".py": "python", ".toml": "toml"}
LEFT_OUT_OF_FOLDERS = (".", "__pycache__", "node_modules", "package-lock.json")
# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"(?s:```.*?```)|`[^`]*`|\]\((?P<target>[^)\s]+)\)")


def suffix_on_site(source: Path) -> str:
    """What a file's name gains on the site, where folders and source files become pages."""
    return ".md" if source.is_dir() or source.suffix in LANGUAGES else ""


def markdown_of(source: Path) -> str:
    if source.suffix == ".md":
        return source.read_text("utf-8")
    title = f"---\nsearch:\n  exclude: true\n---\n# {source.relative_to(ROOT).as_posix()}\n\n"
    if source.is_dir():
        names = sorted(each.name for each in source.iterdir())
        shown = [name for name in names if not name.startswith(LEFT_OUT_OF_FOLDERS)]
        return title + "".join(f"- [`{name}`]({source.name}/{name})\n" for name in shown)
    return f"{title}``````{LANGUAGES[source.suffix]}\n{source.read_text('utf-8')}\n``````\n"


def gather(source: Path, gathered: set[Path], broken: list[str]) -> None:
    """Copies a file and all that it links to. Zensical checks anchors, but not every file."""
    if source in gathered:
        return
    gathered.add(source)
    copy = BUILD / "pages" / f"{source.relative_to(ROOT)}{suffix_on_site(source)}"
    copy.parent.mkdir(parents=True, exist_ok=True)
    if copy.suffix != ".md":
        shutil.copyfile(source, copy)
        return

    def follow(match: re.Match[str]) -> str:
        link = urlsplit(match["target"] or "")
        if link.scheme or not link.path:
            return match[0]
        linked = (source.parent / unquote(link.path)).resolve()
        if ROOT not in linked.parents or not linked.exists():
            broken.append(f"{source.relative_to(ROOT)}: the project has no {link.path}")
            return match[0]
        gather(linked, gathered, broken)
        path = link.path.rstrip("/") + suffix_on_site(linked)
        return f"]({link._replace(path=path).geturl()})"

    text = markdown_of(source)
    if source.is_dir() or source.suffix == ".md":
        text = CODE_OR_LINK.sub(follow, text)
    copy.write_text(text, "utf-8")


def navigation() -> list[dict[str, object]]:
    """Each table under the README's heading "Manual" is a section, named by its first cell."""
    readme = (ROOT / "README.md").read_text("utf-8")
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    sections: list[dict[str, object]] = []
    for table in re.findall(r"(?:^\|.*\n)+", manual, re.MULTILINE):
        rows = re.findall(r"^\| \[(.+?)\]\((docs/[^)#]+\.md)\)", table, re.MULTILINE)
        sections.append({table.split("|")[1].strip(): [{title: path} for title, path in rows]})
    if not sections:
        sys.exit('README.md has no table of pages under "## Manual", which is the navigation')
    project = [{title: path + suffix_on_site(ROOT / path)} for title, path in PROJECT_FILES.items()]
    return [{"Home": "README.md"}, *sections, {"The project": project}]


def build() -> None:
    shutil.rmtree(BUILD, ignore_errors=True)
    gathered: set[Path] = set()
    broken: list[str] = []
    pages = sorted(ROOT.glob("docs/**/*.md"))
    for path in ("README.md", "scripts/manual.css", *PROJECT_FILES.values(), *pages):
        gather(ROOT / path, gathered, broken)
    if broken:
        sys.exit("\n".join(broken))

    settings = (ROOT / "scripts" / "manual.yml").read_text("utf-8")
    (BUILD / "mkdocs.yml").write_text(f"{settings}nav: {json.dumps(navigation())}\n", "utf-8")
    zensical = subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=BUILD)
    if zensical.returncode:
        sys.exit(zensical.returncode)


def serve() -> None:
    """Browsers do not let the search run on pages that are opened as files."""
    handler = partial(SimpleHTTPRequestHandler, directory=BUILD / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, suppress(KeyboardInterrupt):
        print(f"The manual is at http://127.0.0.1:{server.server_port}/ until Ctrl-C.", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/manual", description="Build and serve the manual.")
    parser.add_argument("--no-serve", action="store_true", help="only build build/manual/site")
    arguments = parser.parse_args()
    build()
    if not arguments.no_serve:
        serve()
