# The desk hosts a keeper too. This one watches the books' limits while the desk is down.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bubblewatch-keeper
spec:
  replicas: 1
  selector:
    matchLabels: {app: bubblewatch-keeper}
  template:
    metadata:
      labels: {app: bubblewatch-keeper}
    spec:
      # Kubernetes would add BUBBLEWATCH_KEEPER_PORT and the like, and unknown settings are refused.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: keeper
          image: bubblewatch
          args: [bubblewatch, keeper]
          ports:
            - {name: http, containerPort: 9109}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 384Mi}
            limits: {memory: 1Gi}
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
  name: bubblewatch-keeper
spec:
  selector: {app: bubblewatch-keeper}
  ports:
    - {name: http, port: 9109, targetPort: http}
