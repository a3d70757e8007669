apiVersion: apps/v1
kind: Deployment
metadata:
  name: bubblewatch-desk
spec:
  replicas: 1
  selector:
    matchLabels: {app: bubblewatch-desk}
  template:
    metadata:
      labels: {app: bubblewatch-desk}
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
      containers:
        - name: desk
          image: bubblewatch
          args: [bubblewatch, serve]
          ports:
            - {name: http, containerPort: 8080}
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
            requests: {cpu: 250m, memory: 512Mi}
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
  name: bubblewatch-desk
spec:
  selector: {app: bubblewatch-desk}
  ports:
    - {name: http, port: 8080, targetPort: http}
