site_name: ocp
site_description: Optimal control in Python
site_dir: build/site
strict: true
exclude_docs: hooks/
watch: [README.md, examples, ocp]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Gallery: gallery.md
  - Recipes: recipes.md
  - Coming from another toolkit: migrating.md
  - Guides:
      - Modelling: modelling.md
      - Models with data: data.md
      - Integer controls: integers.md
      - Delays: delays.md
      - Simulation, steady states and gains: simulation.md
      - Arrays, frames and dates: inputs.md
      - Matrices and imported models: importing.md
      - Methods and accuracy: methods.md
      - When a solve fails: failures.md
      - Plots: plots.md
      - Parameter studies: studies.md
      - Control loops: control.md
      - Saving and exporting: files.md
      - Routing: routing.md
      - Plain nonlinear programs: nlp.md
  - Reference:
      - The API at a glance: api.md
      - Classes and functions: reference.md
      - Solvers: solvers.md
      - Benchmarks: benchmarks.md
      - A map of the code: code.md

not_in_nav: |
  /examples/
  /solvers/
  /benchmarks/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from elsewhere.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            preload_modules: [solvers]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

hooks:
  - docs/hooks/pages.py
  - docs/hooks/formulas.py
