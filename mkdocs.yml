site_name: battopt
theme:
  name: readthedocs
  highlightjs: false
hooks:
  - docs/reference.py
exclude_docs: |
  reference.py
  workshop.py
  __pycache__/
validation:
  anchors: warn
  omitted_files: warn
extra_css: [tables.css]
nav:
  - index.md
  - tutorial.md
  - six-sites.md
  - How-to guides:
      - networks.md
      - investment.md
      - adaptive.md
      - learning.md
      - today.md
      - what-if.md
      - prices.md
      - metal-market.md
      - rollout.md
      - recycled-content.md
      - explain.md
      - own-data.md
      - spreadsheets.md
      - extend.md
      - large-studies.md
  - Background:
      - mathematics.md
      - proof.md
      - data.md
      - limits.md
      - paper.md
      - benchmarks.md
  - Reference:
      - study-file.md
      - results.md
      - api.md
  - architecture.md
