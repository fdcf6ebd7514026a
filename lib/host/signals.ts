/** The signals that ask a program to stop. Whatever has an image open for writing ends cleanly on them. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
