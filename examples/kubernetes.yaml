# Four workers with one standby for each partition. docs/production.md says what to change.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-dap
spec:
  replicas: 4
  selector:
    matchLabels: {app: stream-dap}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app: stream-dap}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # Those variables would start with STREAM_DAP_, like ours.
      terminationGracePeriodSeconds: 40  # A worker may take 20 s to hand over, and 8 s more to finish.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: stream-dap}
      containers:
        - name: worker
          image: stream-dap:0.4.0
          args: [worker]
          env:
            - {name: STREAM_DAP_BROKER, value: "kafka:9093"}
            - {name: STREAM_DAP_PARTITIONS, value: "12"}
            - {name: STREAM_DAP_STANDBYS, value: "1"}
            - {name: STREAM_DAP_TLS_CA, value: /secrets/ca.crt}
            - {name: STREAM_DAP_SASL_MECHANISM, value: SCRAM-SHA-512}
            - {name: STREAM_DAP_SASL_USERNAME, value: stream-dap}
            - {name: STREAM_DAP_SASL_PASSWORD_FILE, value: /secrets/password}
            - {name: STREAM_DAP_LOG_FORMAT, value: json}
            - {name: STREAM_DAP_WEB_HOST, value: 0.0.0.0}
            - {name: STREAM_DAP_WEB_PORT, value: "6066"}
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: STREAM_DAP_WEB_ALLOWED_HOSTS  # Add the name of any Ingress.
              value: stream-dap,stream-dap.$(NAMESPACE),stream-dap.$(NAMESPACE).svc,stream-dap.$(NAMESPACE).svc.cluster.local
          ports:
            - {name: http, containerPort: 6066}
          startupProbe:
            httpGet: {path: /live, port: http}
            periodSeconds: 2
            failureThreshold: 30
          readinessProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /live, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /secrets, readOnly: true}  # With subPath, a renewal would never arrive.
      volumes:
        - name: secrets
          secret: {secretName: stream-dap-kafka, defaultMode: 288}  # That is 0440.
---
apiVersion: v1
kind: Service
metadata:
  name: stream-dap
spec:
  selector: {app: stream-dap}
  ports:
    - {name: http, port: 6066, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-dap
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: stream-dap}
