# From the top of the checkout:
#   mkdir -p results
#   RUN_AS="$(id -u):$(id -g)" docker compose run --rm demo
x-service: &service
  image: deep-material-network:local
  build:
    context: .
    dockerfile: docker/Dockerfile
  user: ${RUN_AS:-1000:1000}
  init: true
  shm_size: 1gb
  volumes:
    # In the short form, a plain name such as "out" would be taken for a volume's.
    - type: bind
      source: ${RESULTS:-results}
      target: /results

services:
  demo:
    <<: *service
    command: rve run examples/demo.toml -o /results/demo --jobs ${JOBS:-2}
  campaign:
    <<: *service
    command: >-
      rve sample ${CELL:-inclusions} -o /results/data.npz
      --samples ${SAMPLES:-200} --jobs ${JOBS:-2}
  paper:
    <<: *service
    command: rve run examples/paper.toml -o /results/paper --jobs ${JOBS:-2}
  tests:
    <<: *service
    command: pytest -n ${JOBS:-2} -p no:cacheprovider
