# Needs an image built from the Dockerfile, and a secret:
#
#   kubectl create secret generic wirebeat --from-literal=database=postgres://… \
#     --from-literal=jwt-secret="$(openssl rand -hex 32)"
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wirebeat
spec:
  replicas: 3
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  # Gives clients, which look the name up every 10 seconds, time to find a new pod before an old one goes.
  minReadySeconds: 15
  selector:
    matchLabels:
      app: wirebeat
  template:
    metadata:
      labels:
        app: wirebeat
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      # More than WIREBEAT_DRAIN_TIMEOUT, which includes the notice.
      terminationGracePeriodSeconds: 30
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: wirebeat
          image: wirebeat:0.3.0
          env:
            - name: WIREBEAT_DATABASE
              valueFrom:
                secretKeyRef:
                  name: wirebeat
                  key: database
            - name: WIREBEAT_SERVER_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: WIREBEAT_JWT_SECRET_FILE
              value: /secrets/jwt-secret
            # Kubernetes' gRPC probes cannot use TLS, so this leaves encryption to the cluster's network. To use
            # Wirebeat's own, set WIREBEAT_TLS_CERT and WIREBEAT_TLS_KEY instead, and probe /readyz over HTTPS.
            - name: WIREBEAT_INSECURE
              value: "true"
            - name: WIREBEAT_DRAIN_NOTICE
              value: 3s
            - name: WIREBEAT_DRAIN_TIMEOUT
              value: 25s
          ports:
            - name: grpc
              containerPort: 50051
            - name: heartbeat
              containerPort: 9096
            - name: http
              containerPort: 9464
          startupProbe:
            grpc:
              port: 50051
              service: echo.v1.EchoService
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            grpc:
              port: 50051
            periodSeconds: 2
          # Echo needs no database, so an outage of that restarts no pod.
          livenessProbe:
            grpc:
              port: 50051
              service: echo.v1.EchoService
            timeoutSeconds: 5
          resources:
            requests:
              cpu: 500m
              memory: 256Mi
            limits:
              memory: 1Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: secrets
              mountPath: /secrets
              readOnly: true
            # Large imports are spooled here.
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: secrets
          secret:
            secretName: wirebeat
        - name: tmp
          emptyDir: {}
---
# Headless: the name resolves to every ready pod, and clients balance call by call.
apiVersion: v1
kind: Service
metadata:
  name: wirebeat
spec:
  clusterIP: None
  selector:
    app: wirebeat
  ports:
    - name: grpc
      port: 50051
      appProtocol: kubernetes.io/h2c
---
# One address, for devices and browsers.
apiVersion: v1
kind: Service
metadata:
  name: wirebeat-http
spec:
  selector:
    app: wirebeat
  ports:
    - name: heartbeat
      port: 9096
    - name: http
      port: 9464
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: wirebeat
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app: wirebeat
