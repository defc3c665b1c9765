# Headless, so that each coordinator has a name of its own and no proxy stands in the way.
apiVersion: v1
kind: Service
metadata:
  name: maxgossip-coordinator
spec:
  clusterIP: None
  # Or a name would be missing until its pod is ready, and name servers would cache the miss.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: maxgossip
    app.kubernetes.io/component: coordinator
  ports:
    - {name: discovery, port: 7400, protocol: UDP}
---
# A StatefulSet only for its stable names: a coordinator stores nothing.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: maxgossip-coordinator
spec:
  serviceName: maxgossip-coordinator
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: maxgossip
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels:
        app.kubernetes.io/name: maxgossip
        app.kubernetes.io/component: coordinator
    spec:
      terminationGracePeriodSeconds: 5
      automountServiceAccountToken: false
      # Or a service named maxgossip-something would set MAXGOSSIP_* variables.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: maxgossip
              app.kubernetes.io/component: coordinator
      containers:
        - name: coordinator
          image: maxgossip
          imagePullPolicy: IfNotPresent
          args: [coordinator]
          env:
            - {name: MAXGOSSIP_BIND, value: "0.0.0.0:7400"}
            - {name: MAXGOSSIP_HTTP, value: "0.0.0.0:7480"}
            - {name: MAXGOSSIP_KEY_FILE, value: /etc/maxgossip/cluster.key}
          ports:
            - {name: discovery, containerPort: 7400, protocol: UDP}
            - {name: http, containerPort: 7480}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          resources:
            requests: {cpu: 20m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: key, mountPath: /etc/maxgossip, readOnly: true}
      volumes:
        - name: key
          secret: {secretName: maxgossip-key, defaultMode: 0440}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: maxgossip-coordinator
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: maxgossip
      app.kubernetes.io/component: coordinator
