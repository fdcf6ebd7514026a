import fs from 'node:fs';
import t from 'tap';
import { create, link, rmdir } from '../../dist/core/directories/namespace.js';
import { assertClean, mke2fs } from '../support/images.js';
import { errorCode } from '../support/mounts.js';
import { ALICE, as, BOB, enter, FULL_PROTOCOL } from './filesystems.js';
import { createFile, ROOT, withVolume } from './volumes.js';

const MAX_LINKS = 65_000;
const name = (index) => Buffer.from(index.toString(36));
const mkdir = (volume, parent, index) => create(volume, parent, name(index), 0o40755).number;

t.test('a directory stops counting its subdirectories after 65,000 links, and takes more', async (t) => {
  const image = mke2fs(t, { size: '200M', blockSize: 1024, args: ['-N', 66_000] });
  withVolume(image, (volume) => {
    const parent = mkdir(volume, ROOT, 0);
    const links = () => volume.inode(parent).linkCount;
    for (let index = 2; index < MAX_LINKS; index++) mkdir(volume, parent, index);
    t.equal(links(), MAX_LINKS);
    for (let index = MAX_LINKS; index < MAX_LINKS + 10; index++) mkdir(volume, parent, index);
    rmdir(volume, parent, name(2));
    t.equal(links(), 1);
  });
  assertClean(t, image);
});

t.test('a file has at most 65,000 names', async (t) => {
  const image = mke2fs(t);
  withVolume(image, (volume) => {
    const file = createFile(volume, '0');
    for (let index = 1; index < MAX_LINKS; index++) link(volume, file, ROOT, name(index));
    t.throws(() => link(volume, file, ROOT, name(MAX_LINKS)), { code: 'EMLINK' });
  });
  assertClean(t, image);
});

for (const driver of FULL_PROTOCOL) {
  t.test(`${driver}: reserved blocks are for root and the reserved user`, async (t) => {
    const image = mke2fs(t, { type: 'ext3', size: '16M', args: ['-m', 20] });
    withVolume(image, (volume) => volume.transact(() => (volume.modifySuperblock().reservedUid = BOB)));
    const { leave } = await enter(t, image, driver);
    fs.chmodSync('.', 0o777);
    const write = (user, size) =>
      as(user, () => errorCode(() => fs.writeFileSync(`${user}`, Buffer.alloc(size))));
    t.equal(write(ALICE, 2 ** 24), 'ENOSPC');
    const { bavail, bfree } = fs.statfsSync('.');
    t.ok(bavail < 2 && bfree >= 819, `${bavail} of ${bfree} free blocks are available`);
    t.equal(write(BOB, 2 ** 20), undefined);
    // Linux asks for a capability that root lacks in some containers.
    if (driver !== 'Linux') t.equal(write(0, 2 ** 20), undefined);
    await leave();
  });
}
