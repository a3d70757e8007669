apiVersion: batch/v1
kind: CronJob
metadata:
  name: bubblewatch-nightly
spec:
  schedule: 0 2 * * *
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 21600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 21600
      # Exit code 3 (a failure) is tried again. Code 2 (bad input) would only fail again.
      backoffLimit: 2
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {containerName: nightly, operator: In, values: [2]}
      template:
        metadata:
          labels: {app: bubblewatch-nightly}
        spec:
          restartPolicy: Never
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
            - name: nightly
              image: bubblewatch
              # Exit code 1 is a finished run with findings, which Kubernetes would take for a failure.
              # SIGTERM is passed on, so that a run stopped at its deadline records that it failed.
              args:
                - sh
                - -c
                - |
                  trap 'kill $!; wait $!; exit 3' TERM
                  "$@" &
                  wait $!
                  code=$?
                  [ "$code" -eq 1 ] || exit "$code"
                - findings-are-no-failure
                - bubblewatch
                - nightly
                - --out
                - /data
              resources:
                requests: {cpu: "2", memory: 2Gi}
                limits: {memory: 8Gi}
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
                - {name: archive, mountPath: /data}
          volumes:
            - {name: settings, configMap: {name: bubblewatch}}
            - {name: scratch, emptyDir: {}}
            - {name: archive, persistentVolumeClaim: {claimName: bubblewatch-nightly}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bubblewatch-nightly
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 50Gi}
