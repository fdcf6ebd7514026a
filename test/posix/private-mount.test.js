// A mount that only root can enter checks permissions like any other.
import fs from 'node:fs';
import t from 'tap';
import { assertClean, attempt, mke2fs, run } from '../support/images.js';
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

    fs.chownSync(script, 1201, 1201);
    fs.chmodSync(script, 0o600);
    const powerless = attempt('setpriv', ['--bounding-set', '-all', 'cat', script]);
    t.match(powerless.stderr, /Permission denied/, 'root without capabilities is refused');
    const asFileUser = 'import ctypes, sys; ctypes.CDLL(None).setfsuid(1202); open(sys.argv[1])';
    t.match(
      attempt('python3', ['-c', asFileUser, script]).stderr,
      /Permission denied/,
      'so is one after setfsuid',
    );
    await unmount();
    assertClean(t, image);
  });
}

await t.test('every mount but a fakeroot one is checked', async (t) => {
  const image = mke2fs(t);
  for (const [options, checked] of Object.entries({
    rw: true,
    fakeroot: false,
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
