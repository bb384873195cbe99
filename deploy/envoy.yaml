# Envoy before two replicas: `envoy --config-path envoy.yaml`.
# Start each replica with `--drain-notice 1s`, so that a health check takes it out before it refuses calls.
static_resources:
  listeners:
    - name: grpc
      address:
        socket_address: { address: 127.0.0.1, port_value: 8080 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: wirebeat
                codec_type: HTTP2
                # Envoy's default would cut a watch after five quiet minutes.
                stream_idle_timeout: 0s
                route_config:
                  virtual_hosts:
                    - name: wirebeat
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          route:
                            cluster: wirebeat
                            # The default would end a call after 15 seconds. Wirebeat keeps each caller's own deadline.
                            timeout: 0s
                            # Only calls that no replica began, so this is safe for every method.
                            retry_policy:
                              retry_on: connect-failure,refused-stream
                              num_retries: 2
                              # Round robin alone may send the retry to the replica that has just failed.
                              host_selection_retry_max_attempts: 3
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: wirebeat
      connect_timeout: 1s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options: {}
      # The defaults allow 1,024 calls and 3 retries at once. Wirebeat limits its own calls.
      circuit_breakers:
        thresholds:
          - { max_requests: 200000, max_pending_requests: 10000, max_retries: 10000 }
      common_lb_config:
        # By default, calls go on reaching a replica for up to a second after it has failed its check.
        update_merge_window: 0s
      health_checks:
        - grpc_health_check: {}
          interval: 0.25s
          # Until its first call, a cluster would otherwise be checked only once a minute.
          no_traffic_interval: 0.25s
          timeout: 2s
          healthy_threshold: 1
          unhealthy_threshold: 1
      load_assignment:
        cluster_name: wirebeat
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 50051 }
              - endpoint:
                  address:
                    socket_address: { address: 127.0.0.1, port_value: 50052 }
