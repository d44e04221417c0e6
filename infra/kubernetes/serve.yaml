# `eegflow serve`, which has the Dask operator start a cluster for each run with work to do. See docs/clusters.md.
# Put in your image (twice) and your bucket. The Secret `eegflow-s3` and the claim `recordings` are yours to make.
apiVersion: v1
kind: ConfigMap
metadata:
  name: eegflow
data:
  eegflow.toml: |
    cron = "0 2 * * *"
    timezone = "UTC"

    [cluster]
    kind = "kubernetes"
    image = "registry.example/eegflow:0.2.0"
    workers = 32
    memory_limit = "2GB"
    secret = "eegflow-s3"
    volumes = { "/recordings" = "recordings" }
---
# The runs' history and the compiled kernels.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: eegflow-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: eegflow
spec:
  replicas: 1
  strategy: {type: Recreate} # one writer at a time
  selector:
    matchLabels: {app.kubernetes.io/name: eegflow}
  template:
    metadata:
      labels: {app.kubernetes.io/name: eegflow}
    spec:
      serviceAccountName: eegflow
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: serve
          image: registry.example/eegflow:0.2.0
          args: [eegflow, serve, /recordings, "s3://your-bucket/work", --config, /etc/eegflow/eegflow.toml]
          envFrom:
            - secretRef: {name: eegflow-s3}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/eegflow, readOnly: true}
            - {name: home, mountPath: /home/eegflow}
            - {name: recordings, mountPath: /recordings, readOnly: true}
      volumes:
        - name: config
          configMap: {name: eegflow}
        - name: home
          persistentVolumeClaim: {claimName: eegflow-home}
        - name: recordings
          persistentVolumeClaim: {claimName: recordings, readOnly: true}
