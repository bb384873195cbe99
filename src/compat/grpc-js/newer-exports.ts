// What an older grpc-js lacks comes from the copy that Wirebeat's engine has.
import type * as app from "@grpc/grpc-js";
import {
  ResponderBuilder as AppResponderBuilder,
  ServerInterceptingCall as AppServerInterceptingCall,
  ServerListenerBuilder as AppServerListenerBuilder,
  ServerMetricRecorder as AppServerMetricRecorder,
} from "@grpc/grpc-js";
import type * as engine from "grpc-js-engine";
import {
  ResponderBuilder as EngineResponderBuilder,
  ServerInterceptingCall as EngineServerInterceptingCall,
  ServerListenerBuilder as EngineServerListenerBuilder,
  ServerMetricRecorder as EngineServerMetricRecorder,
} from "grpc-js-engine";

type Either<Name extends keyof typeof engine> =
  typeof app extends Record<Name, infer Own> ? Own : (typeof engine)[Name];

export const ResponderBuilder: Either<"ResponderBuilder"> = AppResponderBuilder ?? EngineResponderBuilder;
export type ResponderBuilder = InstanceType<typeof ResponderBuilder>;

export const ServerInterceptingCall: Either<"ServerInterceptingCall"> =
  AppServerInterceptingCall ?? EngineServerInterceptingCall;
export type ServerInterceptingCall = InstanceType<typeof ServerInterceptingCall>;

export const ServerListenerBuilder: Either<"ServerListenerBuilder"> =
  AppServerListenerBuilder ?? EngineServerListenerBuilder;
export type ServerListenerBuilder = InstanceType<typeof ServerListenerBuilder>;

export const ServerMetricRecorder: Either<"ServerMetricRecorder"> =
  AppServerMetricRecorder ?? EngineServerMetricRecorder;
export type ServerMetricRecorder = InstanceType<typeof ServerMetricRecorder>;
