import { startSlapd } from '../../servers/slapd.js';
import { SERVICES } from '../../support/sample.js';
import { onServer } from './backends.js';
import { writeContract } from './contract.js';
import { GATEWAY_WRITES } from './support.js';

const POLICY = `cn=policy,${SERVICES}`;

writeContract({
  vendor: 'openldap',
  start: async () =>
    onServer(
      await startSlapd({
        access: GATEWAY_WRITES,
        databaseConfig: `overlay ppolicy\nppolicy_default "${POLICY}"`,
        extraLdif: `dn: ${POLICY}\nobjectClass: device\nobjectClass: pwdPolicy\ncn: policy\npwdAttribute: 2.5.4.35\npwdCheckQuality: 2\npwdMinLength: 8\npwdLockout: TRUE\n`,
      }),
    ),
});
