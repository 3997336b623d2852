import { create, type DescMessage, type MessageInitShape, toBinary } from "@bufbuild/protobuf";

// The two kinds of protobuf `Any` that containerd takes.

export const ociAny = (type: "Spec" | "Process" | "LinuxResources", value: object) => ({
  typeUrl: `types.containerd.io/opencontainers/runtime-spec/1/${type}`,
  value: Buffer.from(JSON.stringify(value)),
});

export const protobufAny = <Schema extends DescMessage>(schema: Schema, value: MessageInitShape<Schema>) => ({
  typeUrl: schema.typeName,
  value: toBinary(schema, create(schema, value)),
});
