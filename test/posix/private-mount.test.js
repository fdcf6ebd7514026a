// A mount that only root can enter runs without the kernel's permission checks, and must not show it.
import fs from 'node:fs';
import t from 'tap';
import { assertClean, mke2fs, run } from '../support/images.js';
import { errorCode, mount, mountWithKernel, TRANSPORTS } from '../support/mounts.js';
import { aclOf, modeOf } from './filesystems.js';

for (const driver of ['Linux', ...TRANSPORTS]) {
  await t.test(`${driver}: access, execution and ACLs`, async (t) => {
    const image = mke2fs(t);
    const { directory, unmount } =
      driver === 'Linux' ? mountWithKernel(t, image) : await mount(t, image, driver);
    const script = `${directory}/script`;
    fs.writeFileSync(script, '#!/bin/sh\necho ran', { mode: 0o600 });
    t.equal(
      errorCode(() => fs.accessSync(script, fs.constants.R_OK | fs.constants.W_OK)),
      undefined,
    );
    t.equal(
      errorCode(() => fs.accessSync(script, fs.constants.X_OK)),
      'EACCES',
    );
    t.equal(
      errorCode(() => run(script, [])),
      'EACCES',
    );

    run('setfacl', ['-m', 'u:1201:rx', script]);
    t.equal(modeOf(script), '650', 'an ACL shows in the mode at once');
    t.equal(run(script, []), 'ran\n');
    fs.chmodSync(script, 0o640);
    t.equal(aclOf(script), 'user::rw- user:1201:r-x group::--- mask::r-- other::---');
    await unmount();
    assertClean(t, image);
  });
}

await t.test('any other mount, or one that asks for it, is checked', async (t) => {
  const image = mke2fs(t);
  for (const [options, checked] of Object.entries({
    rw: false,
    default_permissions: true,
    allow_other: true,
    allow_root: true,
  })) {
    const { directory, unmount } = await mount(t, image, 'kernel', ['-o', options]);
    t.equal(
      run('findmnt', ['-no', 'FS-OPTIONS', '-M', directory]).includes('default_permissions'),
      checked,
      options,
    );
    await unmount();
  }
  assertClean(t, image);
});
