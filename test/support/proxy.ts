import { onTestFinished } from 'vitest';
import { openProxy } from '../../scripts/proxy.js';

/** A proxy in front of `target` (host:port), which is closed when the test ends. */
export async function startProxy(target, options?) {
  const proxy = await openProxy(target, options);
  onTestFinished(proxy.close);
  return proxy;
}
