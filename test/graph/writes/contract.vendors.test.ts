import { afterAll, describe } from 'vitest';
import { start389 } from '../../servers/389.js';
import { makeServerTls } from '../../servers/certificates.js';
import { freePort } from '../../servers/ports.js';
import { startSamba } from '../../servers/samba.js';
import { change } from '../../support/changes.js';
import { BASE, GATEWAY } from '../../support/sample.js';
import { onServer } from './backends.js';
import { writeContract } from './contract.js';

const tls = await makeServerTls();
afterAll(tls.remove);

describe('389 DS', () => {
  writeContract({
    vendor: '389',
    async start() {
      const server = await start389({ tls: { ...tls.certificate, port: await freePort() } });
      const aci = `(targetattr="*")(version 3.0; acl "write"; allow (all) userdn="ldap:///${GATEWAY}";)`;
      await server.modify(
        change.modify(BASE, 'add', 'aci', aci) +
          change.modify('cn=config', 'replace', 'passwordCheckSyntax', 'on'),
      );
      return onServer(server, tls.ldapSettings);
    },
  });
});

describe('Samba', () => {
  writeContract({
    vendor: 'activeDirectory',
    async start() {
      const server = await startSamba({ tls: tls.certificate });
      await server.modify(
        change.modify(`CN=Domain Admins,CN=Users,${server.baseDn}`, 'add', 'member', server.bindDn) +
          change.modify(server.baseDn, 'replace', 'minPwdAge', '0'),
      );
      return onServer(server, tls.ldapSettings);
    },
  });
});
