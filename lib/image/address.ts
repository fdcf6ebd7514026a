/** An image is named by a path, or by the address of a disk on an NBD server. */
import fs from 'node:fs';
import { InodefsError } from '../errors.js';

const DEFAULT_PORT = 10809;

export const isAddress = (image: string): boolean => /^nbd(\+unix)?:\/\//.test(image);

/** Whether there is anything to open. Only its server can tell that of an address. */
export const imageExists = (image: string): boolean => isAddress(image) || fs.existsSync(image);

/** One spelling for the names of an image, which holds in any directory. */
export const realName = (image: string): string =>
  isAddress(image) ? realAddress(image) : fs.realpathSync.native(image);

function realAddress(address: string): string {
  const refusal = new InodefsError(
    'EINVAL',
    `${address} is neither nbd://HOST[:PORT][/EXPORT] nor nbd+unix:///[EXPORT]?socket=PATH`,
  );
  if (!URL.canParse(address)) throw refusal;
  const { protocol, username, host, hostname, port, pathname, search, hash } = new URL(address);
  if (username || hash) throw refusal;
  if (protocol === 'nbd:') {
    if (!hostname || search) throw refusal;
    return `nbd://${hostname.toLowerCase()}:${port || DEFAULT_PORT}${pathname || '/'}`;
  }
  if (host || !/^\?socket=[^&]+$/.test(search)) throw refusal;
  // Here a plus is itself, as it is to libnbd.
  const socket = new URLSearchParams(search.replaceAll('+', '%2B')).get('socket')!;
  if (!fs.existsSync(socket))
    throw new InodefsError('ENXIO', `cannot reach ${address}: there is no such socket`);
  const escaped = encodeURIComponent(fs.realpathSync.native(socket)).replaceAll('%2F', '/');
  return `nbd+unix://${pathname || '/'}?socket=${escaped}`;
}
