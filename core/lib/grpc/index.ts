import {
  create,
  type DescMessage,
  type DescMethod,
  fromBinary,
  type MessageInitShape,
  toBinary,
} from "@bufbuild/protobuf";

/** The path, serializer and deserializer that each request of @grpc/grpc-js begins with. */
export function methodCodec<In extends DescMessage, Out extends DescMessage>(
  method: { input: In; output: Out } & Pick<DescMethod, "name" | "parent">,
) {
  const encode = (request: MessageInitShape<In>) => {
    const { buffer, byteOffset, byteLength } = toBinary(method.input, create(method.input, request));
    return Buffer.from(buffer, byteOffset, byteLength);
  };
  return [
    `/${method.parent.typeName}/${method.name}`,
    encode,
    (reply: Buffer) => fromBinary(method.output, reply),
  ] as const;
}
