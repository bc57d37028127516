# The manual as a site: `make site`. Any warning, such as a broken link, fails the build.
site_name: ik_node
site_dir: build/site
strict: true
use_directory_urls: false  # so that the site also opens from a folder, without a server
hooks: [docs/repository_pages.py]
exclude_docs: |
  *.py
  __pycache__/
  requirements.txt
not_in_nav: source/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would load from another host; Pygments colours the code
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-solve.md
      - tutorials/your-cell.md
      - tutorials/pick-and-place.md
      - tutorials/teleoperation.md
      - tutorials/paths.md
      - tutorials/library.md
      - examples.md
  - Setting up:
      - install.md
      - descriptions.md
      - your-arm.md
      - known-arms.md
      - controllers.md
      - joint-limits.md
      - parameters.md
  - Moving the arm:
      - client.md
      - ros.md
      - motion.md
      - stopping.md
      - paths.md
      - speed.md
      - picking.md
      - teleoperation.md
      - two-arms.md
  - Avoiding collisions:
      - collision.md
      - obstacles.md
      - held-parts.md
      - cameras.md
      - planning.md
  - Coming from MoveIt:
      - move-group.md
      - switching.md
  - Tools:
      - command.md
      - pose-tables.md
      - view.md
      - simulation.md
  - Without ROS:
      - library.md
      - tasks.md
      - servo.md
      - mobile-bases.md
  - Python reference:
      - reference/client.md
      - reference/solver.md
      - reference/tasks.md
      - reference/planning.md
  - Help and background:
      - troubleshooting.md
      - limits.md
      - tested.md
      - performance.md
      - method.md
      - changelog.md
      - architecture.md
