# Two proxies behind a Service. Not run on Kubernetes; a test loads the file in the ConfigMap.
#
# Build the Dockerfile, push the image and name it below. Then:
#   kubectl create secret generic shunt \
#     --from-literal=MONITOR_PASSWORD=… --from-literal=APP_PASSWORD=… --from-literal=ADMIN_TOKEN=…
#   kubectl apply -f kubernetes.yaml
#
# Applications connect to shunt:3306.
apiVersion: v1
kind: ConfigMap
metadata:
  name: shunt
data:
  shunt.yaml: |
    listen: 0.0.0.0:6033
    admin:
      listen: 0.0.0.0:6090
      token: ${ADMIN_TOKEN}
    monitor:
      user: monitor
      password: ${MONITOR_PASSWORD}
    users:
      app:
        password: ${APP_PASSWORD}
    clusters:
      main:
        primary: mysql-0.mysql:3306
        replicas: [mysql-1.mysql:3306, mysql-2.mysql:3306]
    # An application's connections land on both proxies, so a read must see writes made through the other.
    read_consistency: cluster
    # With REPLICATION SLAVE for the monitor, such a write holds back only the reads of its tables.
    # follow_binlog: true
    # For each proxy. Leave room under max_connections for a third during a rollout.
    pool: { max: 40 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shunt
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  selector:
    matchLabels: { app: shunt }
  template:
    metadata:
      labels: { app: shunt }
    spec:
      # Longer than the preStop pause and shutdown_timeout together.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: shunt }
      containers:
        - name: shunt
          image: registry.example.com/shunt:0.1.0
          envFrom:
            - secretRef: { name: shunt }
          ports:
            - { name: mysql, containerPort: 6033 }
            - { name: admin, containerPort: 6090 }
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          lifecycle:
            # The Service stops sending new clients before the proxy stops taking them.
            preStop:
              exec: { command: [sleep, '5'] }
          resources:
            requests: { cpu: 500m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          # No subPath: with one, a changed ConfigMap would never reach the running proxy.
          volumeMounts:
            - { name: config, mountPath: /etc/shunt, readOnly: true }
      volumes:
        - name: config
          configMap: { name: shunt }
---
apiVersion: v1
kind: Service
metadata:
  name: shunt
spec:
  selector: { app: shunt }
  ports:
    - { name: mysql, port: 3306, targetPort: mysql }
    - { name: admin, port: 6090, targetPort: admin }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: shunt
spec:
  minAvailable: 1
  selector:
    matchLabels: { app: shunt }
