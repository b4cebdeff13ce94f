import { afterAll, beforeAll, describe } from 'vitest';
import { start389 } from '../../servers/389.js';
import { type Authority, type Issued, makeAuthority } from '../../servers/certificates.js';
import { freePort } from '../../servers/ports.js';
import { startSamba } from '../../servers/samba.js';
import { BASE, GATEWAY } from '../../support/sample.js';
import { onServer } from './backends.js';
import { writeContract } from './contract.js';

const serverName = 'ldap.example.com';
let authority: Authority;
let own: Issued & { caFile: string };
beforeAll(async () => {
  authority = await makeAuthority('Example CA');
  own = { ...(await authority.issue(`/CN=${serverName}`, `DNS:${serverName}`)), caFile: authority.caFile };
});
afterAll(() => authority.remove());

// 389 DS and Microsoft's server take passwords only over TLS.
const secured = () => ({ startTls: true, tls: { caFile: authority.caFile, serverName } });
const modify = (dn: string, operation: string, name: string, value: string): string =>
  `dn: ${dn}\nchangetype: modify\n${operation}: ${name}\n${name}: ${value}\n\n`;

describe('389 DS', () => {
  writeContract({
    vendor: '389',
    async start() {
      const server = await start389({ tls: { ...own, port: await freePort() } });
      const aci = `(targetattr="*")(version 3.0; acl "write"; allow (all) userdn="ldap:///${GATEWAY}";)`;
      await server.modify(
        modify(BASE, 'add', 'aci', aci) + modify('cn=config', 'replace', 'passwordCheckSyntax', 'on'),
      );
      return onServer(server, secured());
    },
  });
});

describe('Samba', () => {
  writeContract({
    vendor: 'activeDirectory',
    async start() {
      const server = await startSamba({ tls: own });
      await server.modify(
        modify(`CN=Domain Admins,CN=Users,${server.baseDn}`, 'add', 'member', server.bindDn) +
          modify(server.baseDn, 'replace', 'minPwdAge', '0'),
      );
      return onServer(server, secured());
    },
  });
});
