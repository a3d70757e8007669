# Kafka, Redis and Prometheus are the cluster's own. docs/deployment.md says what to fill in.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bubblewatch
resources:
  - worker.yaml
  - desk.yaml
  - keeper.yaml
  - nightly.yaml
images:
  - name: bubblewatch
    newName: bubblewatch # your registry's name for the image
    newTag: 0.3.0
# The name gets a hash of the content, so a change of settings restarts the pods.
configMapGenerator:
  - name: bubblewatch
    files: [bubblewatch.toml]
