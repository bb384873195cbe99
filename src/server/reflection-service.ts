import type { DescFile } from "@bufbuild/protobuf";
import type {
  ServerReflectionDefinition,
  ServerReflectionRequest,
  ServerReflectionResponse,
} from "../../gen/grpc/reflection/v1/reflection.js";
import type { ServiceDefinition } from "../core/definition.js";
import { Status } from "../core/status.js";
import { type DescriptorIndex, encodeWithImports } from "./descriptor-index.js";
import type { Implementation } from "./implementation.js";

type Answer = Partial<ServerReflectionResponse>;

/** Serves v1 and v1alpha alike: their messages differ only in package. */
export function reflectionService(
  services: ReadonlyMap<string, ServiceDefinition>,
  index: DescriptorIndex,
): Pick<Implementation<ServerReflectionDefinition>, "serverReflectionInfo"> {
  function files(file: DescFile | undefined, missing: string): Answer {
    if (!file) return failure(Status.NOT_FOUND, missing);
    return { fileDescriptorResponse: { fileDescriptorProto: encodeWithImports(file) } };
  }

  function answer(request: ServerReflectionRequest): Answer {
    const { fileByFilename, fileContainingSymbol: symbol, fileContainingExtension: extension } = request;
    if (request.listServices !== undefined) {
      return { listServicesResponse: { service: [...services.keys()].sort().map((name) => ({ name })) } };
    }
    if (fileByFilename !== undefined) return files(index.file(fileByFilename), `unknown file ${fileByFilename}`);
    if (symbol !== undefined) {
      const hint = `${symbol} has no descriptors; add it to the server as withDescriptors(definition, bytes)`;
      return files(index.fileOfSymbol(symbol), services.has(symbol) ? hint : `unknown symbol ${symbol}`);
    }
    if (extension !== undefined) {
      const { containingType, extensionNumber } = extension;
      const file = index.extensionsOf(containingType).get(extensionNumber);
      return files(file, `${containingType} has no extension ${extensionNumber}`);
    }
    const type = request.allExtensionNumbersOfType;
    if (type === undefined) return failure(Status.INVALID_ARGUMENT, "the request asks for nothing");
    if (!index.fileOfSymbol(type)) return failure(Status.NOT_FOUND, `unknown type ${type}`);
    return {
      allExtensionNumbersResponse: { baseTypeName: type, extensionNumber: [...index.extensionsOf(type).keys()] },
    };
  }

  return {
    async *serverReflectionInfo(requests, call) {
      call.endOnDrain();
      for await (const request of requests) {
        yield { validHost: request.host, originalRequest: request, ...answer(request) };
      }
    },
  };
}

function failure(errorCode: Status, errorMessage: string): Answer {
  return { errorResponse: { errorCode, errorMessage } };
}
