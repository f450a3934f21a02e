import { X509Certificate } from 'node:crypto';
import { createSecureContext, type TLSSocket } from 'node:tls';
import { invalidOption, messageOf } from '../../errors.js';
import { readTextFile } from './files.js';

export interface TlsMaterial {
  cert?: string;
  key?: string;
  ca?: string;
}

/**
 * Reads and checks PEM files, for either end of a connection. An empty path is left out. The flags are named
 * `<prefix>-cert`, `<prefix>-key` and `<prefix>-root-ca-file` in errors.
 */
export async function readTlsFiles(paths: TlsMaterial, prefix: string): Promise<TlsMaterial> {
  const flags = { cert: `${prefix}-cert`, key: `${prefix}-key`, ca: `${prefix}-root-ca-file` };
  if (!paths.cert !== !paths.key)
    throw invalidOption(`${flags.cert} and ${flags.key} go together. Set both.`);
  const material: TlsMaterial = {};
  for (const part of ['cert', 'key', 'ca'] as const) {
    if (paths[part]) material[part] = await readTextFile(paths[part], flags[part]);
  }
  try {
    // Node takes any text as a CA, and then trusts nobody.
    if (material.ca !== undefined) new X509Certificate(material.ca);
  } catch {
    throw invalidOption(`${flags.ca} ${paths.ca} holds no PEM certificate.`);
  }
  try {
    if (material.cert === '' || material.key === '') throw new Error('one is empty');
    createSecureContext(material);
  } catch (error) {
    const files = `${flags.cert} ${paths.cert} and ${flags.key} ${paths.key}`;
    throw invalidOption(`${files} are not a PEM certificate and its unencrypted key: ${messageOf(error)}`);
  }
  return material;
}

/** Node can ask for a certificate that it won't verify, but can't insist on one. */
export function hasCertificate(socket: TLSSocket): boolean {
  return socket.getPeerCertificate()?.raw !== undefined;
}
