/** The command's variables: the user's own, but for those that would be wrong where it runs. */
import type { Bytes, PlacedPlan } from './plan.js';

export type Environment = ReadonlyMap<Bytes, Bytes>;

export const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** These name files and sockets of the host. */
const OF_THE_HOST = /^(SHELL|TMPDIR|TMP|TEMP|MAIL|SSH_AUTH_SOCK|(LD|XDG|DBUS)_.*)$/;
const AS_ROOT = { PATH: SYSTEM_PATH, HOME: '/root', USER: 'root', LOGNAME: 'root', PWD: '/' };

export function environmentFor({ environment, chroot, directory }: PlacedPlan): Environment {
  const given = environment
    .map((entry) => /^([^=]+)=(.*)$/s.exec(entry))
    .flatMap((match) => (match ? [[match[1], match[2]] as const] : []))
    .filter(([name]) => !(chroot && OF_THE_HOST.test(name)));
  const own = chroot ? AS_ROOT : { PWD: Buffer.from(directory).toString('latin1') };
  return new Map([...given, ...Object.entries(own)]);
}
