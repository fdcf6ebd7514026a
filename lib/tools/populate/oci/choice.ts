/** Picks one of a store's images. It never guesses, not even by the host's own platform. */
import { demand } from '../../mkfs/options.js';
import type { ContainerImage } from './images.js';

const SHORT_DIGEST = 'sha256:'.length + 12;

export interface ImageChoice {
  /** An image's name, its tag, or the start of its digest. */
  ref?: string;
  /** Such as linux/arm64. */
  platform?: string;
}

export function chooseImage(store: string, images: ContainerImage[], { ref, platform }: ImageChoice) {
  demand(images.length > 0, `${store} holds no container image`);
  let matches = images;
  /** Loose matches count only where there is no exact one. */
  const narrow = (...tests: ((image: ContainerImage) => boolean)[]): void => {
    matches = tests.map((test) => matches.filter(test)).find(({ length }) => length > 0) ?? [];
  };
  if (ref !== undefined) {
    narrow(
      ({ names }) => names.includes(ref),
      ({ names }) =>
        names.some((name) => [ref, `${ref}:latest`].some((end) => `/${name}`.endsWith(`/${end}`))),
      ({ names }) => names.some((name) => name.endsWith(`:${ref}`)),
      ({ digest }) => ref.includes(':') && digest.startsWith(ref),
    );
  }
  if (platform !== undefined) {
    narrow(
      (image) => image.platform === platform,
      (image) => `/${image.platform}/`.includes(`/${platform}/`),
    );
  }
  const wanted = [ref, platform].filter((part) => part !== undefined).join(' for ');
  demand(matches.length > 0, `${store} holds no image ${wanted}, only ${listed(images)}`);
  demand(
    matches.length === 1,
    `${store} holds ${matches.length} images; choose one with --ref or --platform: ${listed(matches)}`,
  );
  return matches[0];
}

function listed(images: ContainerImage[]): string {
  const describe = ({ names, platform, digest }: ContainerImage): string =>
    `${names.join(' or ') || 'unnamed'} (${platform || 'no platform'}, ${digest.slice(0, SHORT_DIGEST)})`;
  return images.map(describe).join('; ');
}
