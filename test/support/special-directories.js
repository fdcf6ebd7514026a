// Case-insensitive and encrypted directories, made without a kernel that has either feature.
import { storeXattr } from '../../dist/core/attributes/xattr-store.js';
import { DirectoryBlocks } from '../../dist/core/directories/blocks.js';
import { resolvePath } from '../../dist/core/paths/paths.js';
import { directoryEntries } from '../../dist/core/paths/walk.js';
import { crc32c } from '../../dist/layout/checksum.js';
import { SIPHASH } from '../../dist/layout/directories/name-hash.js';
import { WholeDirectory } from '../../dist/layout/directories/whole-directory.js';
import { CONTEXT_KEY } from '../../dist/layout/inodes/encryption.js';
import { INODE_FLAG } from '../../dist/layout/inodes/inode.js';
import { openVolume } from '../../dist/open-volume.js';
import { attempt, debugfs, run } from './images.js';

/** e2fsck then builds their indexes anew. */
export function foldDirectories(image, paths) {
  const flagsOf = (path) => Number(/Flags: (0x\w+)/.exec(debugfs(image, `stat ${path}`))[1]);
  const commands = paths.map((path) => `sif ${path} flags ${flagsOf(path) | INODE_FLAG.casefolded}`);
  debugfs(image, commands, { write: true });
  attempt('e2fsck', ['-fyD', image]);
  run('e2fsck', ['-fn', image]);
}

/**
 * Makes a directory of files look encrypted and case-insensitive: each has a context, and each entry a
 * name of any bytes, and hashes. `policyFlags` are those of a version 2 policy.
 */
export function encryptDirectory(image, path, policyFlags = 0) {
  const volume = openVolume(image, { warn() {} });
  volume.transact(() => {
    const directory = resolvePath(volume, Buffer.from(path));
    const parent = resolvePath(volume, Buffer.from(`${path}/..`)).number;
    const entries = Array.from(directoryEntries(volume, directory.number), ({ inode, name, type }) => {
      const hashes = Buffer.alloc(8, inode);
      hashes.writeUInt32LE((crc32c(0, name) & ~1) >>> 0);
      return { inode, type, hashes, name: Buffer.concat([Buffer.from('\0/\xff'.repeat(5), 'latin1'), name]) };
    });
    const whole = new WholeDirectory(directory, parent, entries, volume.blockSize);
    const contents = whole.indexed(SIPHASH, (hashes) => hashes.readUInt32LE(0), 1);
    const blocks = DirectoryBlocks.of(volume, directory);
    if (blocks.count > contents.length) throw new Error(`${path} has blocks to spare`);
    contents.forEach((data, logical) => {
      if (logical === blocks.count) return data.copy(blocks.append().data);
      blocks.modify(blocks.read(logical));
      data.copy(blocks.read(logical).data);
    });
    for (const inode of [directory, ...entries.map((entry) => volume.inode(entry.inode))]) {
      const context = Buffer.alloc(40, 7).fill(inode.number, 24);
      context.set([2, 1, 4, policyFlags, 0, 0, 0, 0]);
      volume.modify(inode);
      storeXattr(volume, inode, CONTEXT_KEY, context);
      inode.flags |= INODE_FLAG.encrypted;
    }
    directory.flags |= INODE_FLAG.casefolded | INODE_FLAG.index;
  });
  volume.close();
  run('e2fsck', ['-fn', image]);
}
