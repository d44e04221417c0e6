# What eegflow may do in its namespace, and who may reach its Dask pods.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: eegflow
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: eegflow
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [create, get, list, delete]
  - apiGroups: [kubernetes.dask.org]
    resources: [daskworkergroups]
    verbs: [get, list]
  - apiGroups: [""]
    resources: [pods, pods/log, services]
    verbs: [get, list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: eegflow
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: eegflow}
subjects:
  - {kind: ServiceAccount, name: eegflow}
---
# Dask has no login here, and whoever reaches it can run code on it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: eegflow-dask
spec:
  podSelector:
    matchExpressions:
      - {key: dask.org/cluster-name, operator: Exists}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: dask.org/cluster-name, operator: Exists}
        - podSelector:
            matchLabels: {app.kubernetes.io/name: eegflow}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
