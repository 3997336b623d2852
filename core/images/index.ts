export type { HistoryEntry, Image, ImageDocument } from "./catalog/image.ts";
export { parseTag } from "./catalog/registration.ts";
export type { ImageHolder, ImageSource, Platform, RunnableImage } from "./contract.ts";
export { Images } from "./images.ts";
export { chainIdOf, chainIdsOf, type Layer, type LayerContent } from "./layers/layer.ts";
export type { Workspace } from "./layers/layer-store.ts";
