/** On whose behalf an operation runs. It decides ownership and the use of reserved blocks. */
export interface Caller {
  readonly uid: number;
  readonly gid: number;
  /** Whom new files belong to, if not to the caller. */
  readonly owner?: { readonly uid: number; readonly gid: number };
  /** Narrows the mode of new files, unless their directory has a default ACL. */
  readonly umask?: number;
}
