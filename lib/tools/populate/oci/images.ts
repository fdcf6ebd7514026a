/**
 * Lists the images in a store. An OCI layout, which Docker also writes since version 25, starts at
 * index.json and names all else by digest. An older `docker save` starts at manifest.json.
 */
import { demand } from '../../mkfs/options.js';
import { type Fields, fieldsOf, listOf, parseDocument, type Store, textsOf } from './store.js';

const NAME_ANNOTATIONS = ['io.containerd.image.name', 'org.opencontainers.image.ref.name'];
const IMAGE_CONFIGURATION = /^application\/vnd\.(oci\.image\.config|docker\.container\.image)\.v1\+json$/;

export interface ContainerImage {
  readonly digest: string;
  readonly names: string[];
  /** Such as linux/arm/v7. */
  readonly platform: string;
  /** The lowest first: a descriptor, or a path in the store. */
  readonly layers: readonly (Fields | string)[];
  /** Of the layers' tars, without compression. */
  readonly tarDigests: readonly unknown[];
}

export async function listImages(store: Store): Promise<ContainerImage[]> {
  const [index, saved] = ['index.json', 'manifest.json'].map(store.find);
  demand(
    index ?? saved,
    `${store.name} is neither an OCI layout nor the output of \`docker save\`: it has no index.json ` +
      'and no manifest.json. For a plain tar or directory, use --from',
  );
  let found = index ? await imagesInIndex(store, fieldsOf(parseDocument(index))) : [];
  if (saved && found.length === 0) found = await savedImages(store, parseDocument(saved));
  const images = new Map<string, ContainerImage>();
  for (const image of found) {
    const names = new Set([...(images.get(image.digest)?.names ?? []), ...image.names]);
    images.set(image.digest, { ...image, names: [...names] });
  }
  return [...images.values()];
}

async function imagesInIndex(store: Store, index: Fields): Promise<ContainerImage[]> {
  const images: ContainerImage[] = [];
  const seen = new Set<string>();
  let absent: string | undefined;
  const visit = async (descriptor: Fields, inherited?: string[]): Promise<void> => {
    const annotations = fieldsOf(descriptor.annotations);
    if (annotations['vnd.docker.reference.type'] === 'attestation-manifest') return;
    const own = textsOf(...NAME_ANNOTATIONS.map((key) => annotations[key]));
    const names = [...new Set([...(inherited ?? []), ...own])];
    const path = store.pathOf(descriptor);
    if (seen.size === seen.add(JSON.stringify([path, names])).size) return;
    // Saving one platform of an image keeps the index that lists them all.
    if (inherited && !store.find(path)) return void (absent ??= path);
    const document = fieldsOf(parseDocument(await store.blob(descriptor)));
    for (const inner of listOf(document.manifests)) await visit(fieldsOf(inner), names);
    if (!holdsFiles(document)) return;
    const configuration = fieldsOf(parseDocument(await store.blob(fieldsOf(document.config))));
    const platform = platformOf({ ...configuration, ...fieldsOf(descriptor.platform) });
    if (platform === 'unknown/unknown') return;
    const layers = listOf(document.layers).map(fieldsOf);
    images.push({
      digest: String(descriptor.digest),
      names,
      platform,
      layers,
      tarDigests: tarDigestsOf(configuration),
    });
  };
  for (const descriptor of listOf(index.manifests)) await visit(fieldsOf(descriptor));
  if (images.length === 0 && absent) store.get(absent);
  return images;
}

/** Signatures, attestations and other artifacts have manifests too. */
function holdsFiles({ config, layers }: Fields): boolean {
  const typeOf = (descriptor: unknown): string[] => textsOf(fieldsOf(descriptor).mediaType);
  return (
    config !== undefined &&
    Array.isArray(layers) &&
    typeOf(config).every((type) => IMAGE_CONFIGURATION.test(type)) &&
    layers.flatMap(typeOf).every((type) => type.includes('.tar'))
  );
}

async function savedImages(store: Store, manifest: unknown): Promise<ContainerImage[]> {
  const images: ContainerImage[] = [];
  for (const { Config, RepoTags, Layers } of listOf(manifest).map(fieldsOf)) {
    demand(typeof Config === 'string', `${store.name} is damaged: manifest.json names no configuration`);
    const file = store.get(Config);
    // The configuration is named after its digest.
    const hex = /([\da-f]{64})(\.json)?$/.exec(Config)?.[1];
    if (hex) await store.verify(file, `sha256:${hex}`);
    const configuration = fieldsOf(parseDocument(file));
    const [layers, tarDigests] = [
      listOf(Layers).flatMap((path) => textsOf(path)),
      tarDigestsOf(configuration),
    ];
    demand(
      layers.length === tarDigests.length,
      `${store.name} is damaged: an image has ${layers.length} layers, and digests for ${tarDigests.length}`,
    );
    const names = listOf(RepoTags).flatMap((tag) => textsOf(tag));
    images.push({
      digest: hex ? `sha256:${hex}` : Config,
      names,
      platform: platformOf(configuration),
      layers,
      tarDigests,
    });
  }
  return images;
}

const platformOf = ({ os, architecture, variant }: Fields): string =>
  textsOf(os, architecture, variant).join('/');
const tarDigestsOf = ({ rootfs }: Fields): unknown[] => listOf(fieldsOf(rootfs).diff_ids);
