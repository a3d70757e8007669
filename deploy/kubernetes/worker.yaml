apiVersion: apps/v1
kind: Deployment
metadata:
  name: bubblewatch-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app: bubblewatch-worker}
  template:
    metadata:
      labels: {app: bubblewatch-worker}
    spec:
      # Kubernetes would add BUBBLEWATCH_DESK_PORT and the like, and unknown settings are refused.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: bubblewatch-worker}
      containers:
        - name: worker
          image: bubblewatch
          args: [bubblewatch, run]
          ports:
            - {name: http, containerPort: 9108}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          # Not /readyz: a worker rides out an outage of Kafka or Redis, and a restart would not help it.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
            limits: {memory: 2Gi}
          env:
            - {name: BUBBLEWATCH_CONFIG, value: /etc/bubblewatch/bubblewatch.toml}
          envFrom:
            - secretRef: {name: bubblewatch}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/bubblewatch, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: settings, configMap: {name: bubblewatch}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: bubblewatch-worker
spec:
  # One address a pod, for Prometheus. A worker that is not ready is the one whose metrics say why.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: bubblewatch-worker}
  ports:
    - {name: http, port: 9108, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bubblewatch-worker
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app: bubblewatch-worker}
