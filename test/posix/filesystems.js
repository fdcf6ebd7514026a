// Runs the same cases on the kernel's own ext4, which proves the cases, and on our transports.
// They act as several users, so a test file that is started without root starts itself again with it.
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { assertClean, mke2fs, run } from '../support/images.js';
import { mount, mountWithKernel } from '../support/mounts.js';

if (process.getuid() !== 0) {
  const { status } = spawnSync('sudo', ['-n', process.execPath, process.argv[1]], { stdio: 'inherit' });
  process.exit(status ?? 1);
}
process.umask(0o022);

export const ALICE = 1201;
export const BOB = 1202;
/** For what fuse-native's interface cannot carry. */
export const FULL_PROTOCOL = ['Linux', 'kernel'];
export const EVERYWHERE = [...FULL_PROTOCOL, 'fuse-native'];

/** Mounts an image for all users, where the driver allows that, and makes it the working directory. */
export async function enter(t, image, driver, options = []) {
  const all = [...(driver === 'kernel' ? ['allow_other,suid,dev'] : []), ...options];
  const mounted =
    driver === 'Linux'
      ? mountWithKernel(t, image)
      : await mount(
          t,
          image,
          driver,
          all.flatMap((option) => ['-o', option]),
        );
  t.teardown(() => process.chdir('/'));
  process.chdir(mounted.directory);
  return {
    directory: mounted.directory,
    async leave() {
      process.chdir('/');
      await mounted.unmount();
      assertClean(t, image);
    },
  };
}

/** Each case is [drivers, name, test], and runs in an empty working directory that anybody may write to. */
export async function onEachDriver(t, cases, imageOptions) {
  for (const driver of EVERYWHERE) {
    const chosen = cases.filter(([drivers]) => drivers.includes(driver));
    if (chosen.length === 0) continue;
    await t.test(driver, async (t) => {
      const { directory, leave } = await enter(t, mke2fs(t, imageOptions), driver);
      for (const [index, [, name, test]] of chosen.entries()) {
        const place = path.join(directory, `case-${index}`);
        fs.mkdirSync(place);
        fs.chmodSync(place, 0o777);
        process.chdir(place);
        await t.test(name, async (t) => test(t));
      }
      await leave();
    });
  }
}

/** Runs `action` without root's rights, with a group of the same number as the user. */
export function as(user, action, groups = []) {
  const before = process.getgroups();
  process.setgroups(groups);
  process.setegid(user);
  process.seteuid(user);
  try {
    return action();
  } finally {
    process.seteuid(0);
    process.setegid(0);
    process.setgroups(before);
  }
}

export const modeOf = (file) => (fs.lstatSync(file).mode & 0o7777).toString(8);
export const aclOf = (file) => run('getfacl', ['-cnE', file]).trim().split('\n').join(' ');

export function makeFile(name, { contents = '', mode = 0o644, owner = 0, group = owner } = {}) {
  fs.writeFileSync(name, contents);
  fs.chownSync(name, owner, group);
  fs.chmodSync(name, mode);
}
