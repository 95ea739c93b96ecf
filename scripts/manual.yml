# Zensical's settings. build_manual.py adds the navigation, from the README's tables.
site_name: cophase
docs_dir: pages
site_dir: site
use_directory_urls: false
validation:
  invalid_links: true
  invalid_link_anchors: true
extra_css: [scripts/manual.css]
theme:
  font: false # web fonts would need the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
# Only syntax that a Git host shows too.
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's rule for anchors.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
