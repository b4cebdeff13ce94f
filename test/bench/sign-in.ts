/** What `signIn` adds to a page of people, and what a condition on it costs. */
import { wholeSeconds } from '../../src/ldap/accounts/profile.js';
import { startSlapd } from '../servers/slapd.js';
import { BASE, PEOPLE } from '../support/sample/names.js';
import { person, personRecord } from './directory.js';
import { ask } from './load.js';
import { coldTrial, inTurns, median, rateTrial, warm } from './measure.js';
import type { Run } from './parts.js';
import { workload } from './workloads.js';

const SIZE = 10_000;
const DAY_MS = 86_400_000;
const [DEFAULT_POLICY, STRICT_POLICY] = [`cn=default,${BASE}`, `cn=strict,${BASE}`];
const SIGN_IN = 'signIn { allowed blockedBy locked lockedUntil lastAt passwordExpiresAt }';

/** Passwords are 0 to 89 days old. One person in ten has a policy of their own, and one in 200 is locked out. */
function directory(): string {
  const policy = (dn: string, days: number): string[] => [
    `dn: ${dn}`,
    ...['objectClass: device', 'objectClass: pwdPolicy', 'pwdAttribute: 2.5.4.35', 'pwdLockout: TRUE'],
    `pwdMaxAge: ${days * 86_400}`,
  ];
  const people = Array.from({ length: SIZE }, (_none, index) => [
    `dn: ${person(index)}`,
    ...personRecord(index),
    `pwdChangedTime: ${wholeSeconds(Date.now() - (index % 90) * DAY_MS)}`,
    ...(index % 10 === 0 ? [`pwdPolicySubentry: ${STRICT_POLICY}`] : []),
    ...(index % 200 === 0 ? [`pwdAccountLockedTime: ${wholeSeconds(Date.now())}`] : []),
  ]);
  const top = [
    [`dn: ${BASE}`, 'objectClass: domain'],
    [`dn: ${PEOPLE}`, 'objectClass: organizationalUnit'],
  ];
  const records = [...top, policy(DEFAULT_POLICY, 90), policy(STRICT_POLICY, 30), ...people];
  return records.map((lines) => `${lines.join('\n')}\n\n`).join('');
}

export async function signInPart({ site, report, pace, unit }: Run): Promise<void> {
  const slapd = await startSlapd({
    ldif: directory(),
    databaseConfig: `index pwdAccountLockedTime pres\noverlay ppolicy\nppolicy_default "${DEFAULT_POLICY}"`,
  });
  try {
    const ldap = { ...slapd.ldapSettings, passwordPolicyDn: DEFAULT_POLICY };
    // With no change feed, every search in slapd's log belongs to a request.
    const server = await site.dirgraph(ldap, { cache: { watch: 'off' } });
    const soon = new Date(Date.now() + 14 * DAY_MS).toISOString();
    const queries = {
      'A page of 100': '{ people(first: 100) { nodes { cn } } }',
      'The same, with signIn': `{ people(first: 100) { nodes { cn ${SIGN_IN} } } }`,
      'Who is locked out': '{ people(where: { signIn: { locked: true } }) { totalCount } }',
      'Whose password expires in 14 days': `{ people(where: { signIn: { passwordExpiresAt: { lt: "${soon}" } } }) { totalCount } }`,
    };
    const searches: { cold: number; warm: number }[] = [];
    for (const [name, query] of Object.entries(queries)) {
      const each = workload(name, query, 1, () => ({}));
      const countSearches = async (): Promise<number> => {
        const before = slapd.searches();
        await ask(server, each.bodies[0]!);
        return slapd.searches() - before;
      };
      await server.forget();
      const counts = { cold: await countSearches(), warm: await countSearches() };
      searches.push(counts);
      const { cold } = await inTurns({ cold: coldTrial(server, each) }, 5, 1);
      await warm({ server }, each);
      const { rate } = await inTurns({ rate: rateTrial(server, each, { ...pace, warmUp: 1 }, unit) }, 5, 1);
      report.row(`Sign-in state, among ${SIZE.toLocaleString('en')} people`, name, {
        'searches, cold': counts.cold,
        'searches, warm': counts.warm,
        'cold, ms': median(cold),
        'warm, requests a second': median(rate),
      });
    }
    const [without, withSignIn] = searches;
    report.atMost('signIn for 100 people: added searches, cold', withSignIn!.cold - without!.cold, 2, '');
    report.atMost('The same, warm', withSignIn!.warm, 0, '');
  } finally {
    await site.clear();
    await slapd.close();
  }
}
