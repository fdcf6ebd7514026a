/**
 * `mount -t fuse.inodefs` and fstab. mount(8) runs FUSE's own mount.fuse3, which in turn runs
 * `inodefs IMAGE DIRECTORY -o OPTIONS`. No command has a slash in its name, and such an image must.
 */

/** Turns that form into `inodefs mount`, and leaves any other command line as it is. */
export function expandHelperCall(argv: string[]): string[] {
  const [node, script, image, directory, flag, options, ...rest] = argv;
  const isHelperCall = options !== undefined && image.includes('/') && directory.startsWith('/');
  if (!isHelperCall || flag !== '-o' || rest.length > 0) return argv;
  // mount.fuse3 appends these two unasked. The user's own, mount(8) does not pass on.
  const asked = options.replace(/(,dev)?(,suid)?$/, '');
  return [node, script, 'mount', '-o', asked, '--', image, directory];
}
