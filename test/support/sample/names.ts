// The entries of the sample that tests and docs may rely on. The generator builds them from these names.

export const BASE = 'dc=example,dc=com';
export const PEOPLE = `ou=people,${BASE}`;
export const CONTRACTORS = `ou=contractors,${BASE}`;
export const GROUPS = `ou=groups,${BASE}`;
export const DEVICES = `ou=devices,${BASE}`;
export const SERVICES = `ou=services,${BASE}`;

/** Everyone's password, the gateway's included. */
export const PASSWORD = 'sample-password';
/** The ordinary account that tests bind as. It is not a person. */
export const GATEWAY = `cn=gateway,${SERVICES}`;

export const personDn = (uid: string): string => `uid=${uid},${PEOPLE}`;
export const groupDn = (cn: string): string => `cn=${cn},${GROUPS}`;

/** The first person in the file: an engineer with a photo, a certificate, a POSIX account and two addresses. */
export const ADA = personDn('ada.okafor');
/** The only person in ou=people with no manager. */
export const CHIEF = personDn('ingrid.solberg');
/** Ada's managers, nearest first. */
export const ADA_MANAGERS = [
  personDn('mateo.ibanez'),
  personDn('priya.raman'),
  personDn('tomasz.wrobel'),
  personDn('amara.diallo'),
  CHIEF,
] as const;
export const ADA_MANAGER = ADA_MANAGERS[0];
/** Has two `cn` values, the first in kanji, and a `cn;lang-ja`. */
export const YUKI = personDn('yuki.tanaka');
/** The chief's secretary. */
export const SECRETARY = personDn('oliver.finch');
/** The head of HR, who owns cn=hr and is in it. */
export const HR_HEAD = personDn('leila.haddad');
/** Locked for good by the password policy. The first is in cn=engineering. */
export const DISABLED = [personDn('rip.winkle'), personDn('aurora.dormer'), personDn('otto.ruhig')] as const;

export const CONTRACTOR_WITH_COMMA = `cn=Lee\\, Ann,${CONTRACTORS}`;
export const CONTRACTOR_NON_ASCII = `cn=Zoë Åkesson,${CONTRACTORS}`;
export const CONTRACTOR_MULTI_VALUED = `cn=Sam Rivers+uid=sam.rivers,${CONTRACTORS}`;

/** A groupOfNames of exactly 200 people. */
export const ENGINEERING = groupDn('engineering');
/** Holds cn=product, which holds cn=engineering. Through its groups it holds all of ou=people. */
export const ALL_STAFF = groupDn('all-staff');
export const PRODUCT = groupDn('product');
export const HR = groupDn('hr');
/** Ada's manager and the chief. */
export const ADMINS = groupDn('admins');
/** A groupOfUniqueNames, with Ada in it. */
export const KITE_CLUB = groupDn('kite-club');
/** A posixGroup that lists its members, Ada among them, in `memberUid`. */
export const ON_CALL = groupDn('on-call');
/** A posixGroup that lists nobody: it is the primary group of every POSIX account. */
export const SHELL_USERS = groupDn('shell-users');
/** A groupOfURLs: everyone whose `l` is Lisbon, as Ada's is. */
export const LISBON_OFFICE = groupDn('lisbon-office');

/** An acmeDevice in Ada's care. */
export const DEVICE = `cn=albatross,${DEVICES}`;
