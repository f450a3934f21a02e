import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { checkServerIdentity, type ConnectionOptions, createSecureContext } from 'node:tls';
import { invalidOption, messageOf } from '../../errors.js';

/** The TLS parameters of a URL, named as redis-cli's flags are. All but `sni` are paths of PEM files. */
export type TlsParameters = Partial<Record<'cacert' | 'cert' | 'key' | 'sni', string>>;

/**
 * `names` are the URL's hosts. Clusters and Sentinels announce IP addresses, which certificates seldom
 * list, so a certificate for any of the names will do.
 */
export function tlsOptions(parameters: TlsParameters, names: string[]): ConnectionOptions {
  let secureContext = load(parameters);
  return {
    ...(parameters.sni && { servername: parameters.sni }),
    checkServerIdentity(host, certificate) {
      const errors = [host, ...names].map((name) => checkServerIdentity(name, certificate));
      return errors.every(Boolean) ? errors.at(-1) : undefined;
    },
    // Read for each connection, since certificates are renewed while a service runs.
    get secureContext() {
      try {
        if (parameters.cacert || parameters.cert) secureContext = load(parameters);
      } catch {
        // The files are being replaced just now.
      }
      return secureContext;
    },
  };
}

function load(parameters: TlsParameters): ConnectionOptions['secureContext'] {
  const read = (name: keyof TlsParameters): Buffer | undefined => {
    const path = parameters[name];
    try {
      const pem = path === undefined ? undefined : readFileSync(path);
      // Node would pass over a CA file that holds no certificate.
      if (pem && name !== 'key') new X509Certificate(pem);
      return pem;
    } catch (error) {
      // The value is not shown: it may be the key itself.
      const { code = '' } = error as NodeJS.ErrnoException;
      const cause = code.startsWith('ERR_OSSL') ? 'holds no certificate' : `can't be read (${code})`;
      throw invalidOption(
        `The Redis URL's "${name}" names a file that ${cause}. Give the path of a PEM file.`,
      );
    }
  };
  const [ca, cert] = [read('cacert'), read('cert')];
  const key = read('key') ?? cert;
  try {
    if (key && !cert) throw new Error('there is no certificate');
    return createSecureContext({ ca, cert, key });
  } catch (error) {
    throw invalidOption(
      `The Redis URL's "cert" and "key" are not a certificate and its unencrypted key: ${messageOf(error)}.`,
    );
  }
}
