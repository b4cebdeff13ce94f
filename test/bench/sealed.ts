/** What sealing by Kerberos costs, beside TLS. It needs the KDC, which `npm run test:servers` installs. */
import { makeAuthority } from '../servers/certificates.js';
import { startKdc } from '../servers/kdc.js';
import { freePort } from '../servers/ports.js';
import { person } from './directory.js';
import { ask } from './load.js';
import { eachOf, inTurns, medians, ratio, walk } from './measure.js';
import type { Run } from './parts.js';

export async function sealedPart({ site, report, people }: Run): Promise<void> {
  const [kdc, authority] = await Promise.all([startKdc(), makeAuthority('Benchmark CA')]);
  try {
    const { certFile, keyFile } = await authority.issue('/CN=slapd', 'IP:127.0.0.1');
    const { env, globalConfig } = await kdc.forSlapd('127.0.0.1', person(0));
    const ldaps = `ldaps://127.0.0.1:${await freePort()}`;
    const { url, baseDn, ldapSettings } = await site.directoryWith(people, {
      env,
      globalConfig: `${globalConfig}\nTLSCertificateFile ${certFile}\nTLSCertificateKeyFile ${keyFile}`,
      listeners: [ldaps],
    });
    const kerberos = { baseDn, sasl: 'GSSAPI', keytabFile: await kdc.addPrincipal('gateway') } as const;
    const servers = {
      unencrypted: await site.dirgraph(ldapSettings),
      TLS: await site.dirgraph({ ...kerberos, url: ldaps, tls: { caFile: authority.caFile } }, {}, kdc.env),
      sealed: await site.dirgraph({ ...kerberos, url }, {}, kdc.env),
    };
    const query = '{ directory { connection { sealed } } }';
    const { directory } = await ask(servers.sealed, JSON.stringify({ query }));
    if (!directory.connection.sealed) throw new Error('The connection is not sealed.');

    let everyone: string | undefined;
    const trials = eachOf(servers, (server) => async () => {
      await server.forget();
      const { seconds, rows } = await walk(server, false);
      const text = rows.sort().join('\n');
      if (rows.length !== people || text !== (everyone ??= text)) throw new Error('Two walks differ.');
      return seconds;
    });
    const seconds = await inTurns(trials, 3, 1);
    report.row('Encryption: seconds to page through everyone', 'Unsorted, cold', medians(seconds));
    report.atMost('A sealed walk, time to one over TLS', ratio(seconds.sealed, seconds.TLS), 1.5);
  } finally {
    await kdc.close();
    authority.remove();
  }
}
