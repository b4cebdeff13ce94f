import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { run } from './programs.js';

export interface Issued {
  readonly certFile: string;
  readonly keyFile: string;
}

export interface Authority {
  readonly caFile: string;
  /** Holds `caFile`, among files of other kinds. */
  readonly folder: string;
  /** `subject` is as OpenSSL writes it, `/DC=com/CN=name`; `names` are subject alternative names. */
  issue(subject: string, names?: string): Promise<Issued>;
  /** Revokes these, and returns a file with the list so far. */
  revoke(...certificates: Issued[]): Promise<string>;
  remove(): void;
}

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];

/** A throw-away certificate authority. */
export async function makeAuthority(name: string): Promise<Authority> {
  const folder = mkdtempSync(join(tmpdir(), 'dirgraph-ca-'));
  const [caFile, caKey, index, config] = ['ca.pem', 'ca.key', 'index', 'ca.cnf'].map((file) =>
    join(folder, file),
  ) as [string, string, string, string];
  const request = ['req', '-x509', ...NEW_KEY, '-days', '2'];
  await run('openssl', [...request, '-subj', `/CN=${name}`, '-out', caFile, '-keyout', caKey]);
  mkdirSync(join(folder, 'issued'));
  writeFileSync(index, '');
  writeFileSync(config, `[ca]\ndefault_ca=own\n[own]\ndatabase=${index}\ndefault_md=sha256\n`);
  let count = 0;
  const fresh = (): string => join(folder, 'issued', String(++count));
  return {
    caFile,
    folder,
    async issue(subject, names) {
      const [certFile, keyFile] = [fresh(), fresh()];
      await run('openssl', [
        ...[
          ...request,
          '-subj',
          subject,
          '-CA',
          caFile,
          '-CAkey',
          caKey,
          '-out',
          certFile,
          '-keyout',
          keyFile,
        ],
        ...['-addext', 'basicConstraints=CA:FALSE', ...(names ? ['-addext', `subjectAltName=${names}`] : [])],
      ]);
      return { certFile, keyFile };
    },
    async revoke(...certificates) {
      const ca = ['ca', '-config', config, '-cert', caFile, '-keyfile', caKey];
      for (const { certFile } of certificates) await run('openssl', [...ca, '-revoke', certFile]);
      const list = fresh();
      await run('openssl', [...ca, '-gencrl', '-crldays', '2', '-out', list]);
      return list;
    },
    remove: () => rmSync(folder, { recursive: true }),
  };
}

/** A certificate for a server, and the `ldap` settings that use it. 389 DS and Samba take passwords only over TLS. */
export async function makeServerTls() {
  const serverName = 'ldap.example.com';
  const { caFile, issue, remove } = await makeAuthority('Example CA');
  return {
    certificate: { ...(await issue(`/CN=${serverName}`, `DNS:${serverName}`)), caFile },
    ldapSettings: { startTls: true, tls: { caFile, serverName } },
    remove,
  };
}
