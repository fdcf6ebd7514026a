// Container images as their tools save them. Layers are the bytes of tars.
import { createHash } from 'node:crypto';
import path from 'node:path';
import fs from 'node:fs';
import { scratch } from './images.js';
import { writeFiles } from './trees.js';

export const hexOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

const configurationOf = (tars, platform = 'linux/amd64') => {
  const [os, architecture, variant] = platform.split('/');
  const rootfs = { type: 'layers', diff_ids: tars.map((tar) => `sha256:${hexOf(tar)}`) };
  return JSON.stringify({ os, architecture, variant, rootfs });
};

/** The folder that `docker save` packed before version 25, where a repeated layer is a symlink. */
export function dockerSave(t, layersByTag) {
  const top = scratch(t);
  const places = new Map();
  const manifest = Object.entries(layersByTag).map(([tag, tars]) => {
    const configuration = configurationOf(tars);
    const Config = `${hexOf(configuration)}.json`;
    const Layers = tars.map((tar, index) => {
      const place = `${hexOf(tag + index)}/layer.tar`;
      fs.mkdirSync(path.dirname(path.join(top, place)));
      if (places.has(tar)) fs.symlinkSync(`../${places.get(tar)}`, path.join(top, place));
      else writeFiles(top, { [places.set(tar, place).get(tar)]: tar });
      return place;
    });
    writeFiles(top, { [Config]: configuration });
    return { Config, RepoTags: [tag], Layers };
  });
  return writeFiles(top, { 'manifest.json': JSON.stringify(manifest) });
}

/** Each function but `finish` adds blobs and returns a descriptor. */
export function ociLayout(t) {
  const top = writeFiles(scratch(t), { 'oci-layout': '{"imageLayoutVersion":"1.0.0"}' });
  const blob = (type, bytes) => {
    writeFiles(top, { [`blobs/sha256/${hexOf(bytes)}`]: bytes });
    return { mediaType: `application/vnd.${type}`, digest: `sha256:${hexOf(bytes)}`, size: bytes.length };
  };
  const document = (fields) => JSON.stringify({ schemaVersion: 2, ...fields });
  return {
    blob,
    image(tars, { platform, pack = (tar) => tar, type = 'oci.image.layer.v1.tar' } = {}) {
      const config = blob('oci.image.config.v1+json', configurationOf(tars, platform));
      const layers = tars.map((tar, index) => blob(type, pack(tar, index)));
      return blob('oci.image.manifest.v1+json', document({ config, layers }));
    },
    index: (manifests) => blob('oci.image.index.v1+json', document({ manifests })),
    finish: (...manifests) => writeFiles(top, { 'index.json': document({ manifests }) }),
  };
}
