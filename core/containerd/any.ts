import { create, type DescMessage, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import type { LinuxResources, Spec, SpecProcess } from "./runtime-spec.ts";

interface OciTypes {
  Spec: Spec;
  Process: SpecProcess;
  LinuxResources: LinuxResources;
}

// The two kinds of protobuf `Any` that containerd takes.

export const ociAny = <Type extends keyof OciTypes>(type: Type, value: OciTypes[Type]) => ({
  typeUrl: `types.containerd.io/opencontainers/runtime-spec/1/${type}`,
  value: Buffer.from(JSON.stringify(value)),
});

export const protobufAny = <Schema extends DescMessage>(schema: Schema, value: MessageInitShape<Schema>) => ({
  typeUrl: schema.typeName,
  value: toBinary(schema, create(schema, value)),
});
