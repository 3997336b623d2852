import type * as z from "zod";

export type FlagKind = "boolean" | "number" | "list" | "map" | "text";

/** How a setting's flag is written, which follows from the shape that its schema takes in. */
export function kindOf(schema: z.core.$ZodType): FlagKind {
  const definition = (schema as z.core.$ZodTypes)._zod.def;
  if ("innerType" in definition) return kindOf(definition.innerType);
  switch (definition.type) {
    case "pipe":
      // A preprocessing step accepts anything, so the shape is that of what follows it.
      return kindOf(definition.in._zod.def.type === "transform" ? definition.out : definition.in);
    case "boolean":
    case "number":
      return definition.type;
    case "array":
      return "list";
    case "record":
    case "object":
      return "map";
    default:
      return "text";
  }
}
