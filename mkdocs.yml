site_name: gym-flowsched
site_description: Learn to schedule flows over fading wireless channels, with the exact gap to the optimum.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [stylesheet.css]

nav:
  - Home: index.md
  - Tutorials:
      - Getting started: getting-started.md
      - Tutorial: tutorial.ipynb
  - How-to guides:
      - Train an agent: agents.md
      - Learn without the model: model-free.md
      - Learn from the advantage: regret.md
      - Use another RL library: examples.md
      - Compare policies: comparing.md
      - Keep a service limit: service-limits.md
      - Run the benchmark: benchmark.md
      - Sweep a grid: sweeps.md
      - Start from radio parameters: radio.md
      - Replay measured traces: traces.md
  - Reference:
      - The environment: environment.md
      - The model and scenario files: model.md
      - Commands: commands.md
      - API: api.md
      - Rules: rules.md
      - The generalist: generalist.md
      - The leaderboard: leaderboard.md
      - Performance: performance.md
      - Limits of the package: limits.md
      - Glossary: glossary.md
      - References: references.md
  - How it works:
      - The exact optimum: exact.md
      - The lower bound: bound.md
      - Simulation: simulation.md
      - The policy check: policy-check.md
      - The learner ppo: ppo.md
      - The learner value-index: value-index.md
      - The learner certainty-equivalent: certainty-equivalent.md
      - The learner qwi: qwi.md
      - The paper: paper.md
      - The value of information: information.md
  - For maintainers:
      - Architecture: architecture.md
      - Contributing: contributing.md

hooks: [build_tools/docs_hooks.py]

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
  - mkdocstrings:
      handlers:
        python:
          paths: [build/docs]
          options:
            docstring_section_style: list
            # The arguments of a scenario's records are their fields, which no signature lists.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.betterem  # or the star of PI* would start italics
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
