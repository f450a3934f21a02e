/** The handlers stay: Ctrl-C under npm arrives twice, and the second must not cut the stop short. */
export function nextStopSignal(): Promise<'SIGINT' | 'SIGTERM'> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM'] as const) process.on(signal, () => resolve(signal));
  });
}
