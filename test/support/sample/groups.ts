import { attributesOf, type EntryRecord } from '../records.js';
import * as names from './names.js';
import { hasShell, PRIMARY_GID } from './people.js';
import type { Employee } from './staff.js';

const { groupDn, personDn } = names;

export function groupRecords(staff: Employee[]): EntryRecord[] {
  const dnsOf = (people: Employee[]): string[] => people.map(({ uid }) => personDn(uid));
  const department = (name: string, description: string): EntryRecord => {
    const people = staff.filter((employee) => employee.department === name);
    const head = people.filter(({ manager }) => manager?.department !== name);
    return group(groupDn(name.toLowerCase()), 'groupOfNames', description, {
      owner: dnsOf(head),
      member: dnsOf(people),
    });
  };

  return [
    department('Engineering', 'Keeps things in the air'),
    department('Design', 'Makes them worth looking up at'),
    department('Sales', 'Sells them, strings attached'),
    department('Operations', 'Sews, fills, packs and untangles'),
    department('Finance', 'Watches the overheads'),
    department('HR', 'Looks after the people on the ground'),
    group(names.PRODUCT, 'groupOfNames', 'Engineering and Design', {
      member: [names.ENGINEERING, groupDn('design')],
    }),
    group(groupDn('business'), 'groupOfNames', 'Sales, Operations, Finance and HR', {
      member: ['sales', 'operations', 'finance', 'hr'].map(groupDn),
    }),
    group(names.ALL_STAFF, 'groupOfNames', 'Everyone on the payroll', {
      owner: names.CHIEF,
      member: [names.PRODUCT, groupDn('business'), names.CHIEF, names.SECRETARY],
    }),
    group(names.ADMINS, 'groupOfNames', 'Runs the directory', {
      owner: names.CHIEF,
      member: [names.ADA_MANAGER, names.CHIEF],
    }),
    group(groupDn('launch-crew'), 'groupOfNames', 'In the field on launch days', {
      owner: names.ADA_MANAGER,
      member: [
        names.ADA,
        names.YUKI,
        names.CONTRACTOR_WITH_COMMA,
        names.CONTRACTOR_NON_ASCII,
        names.CONTRACTOR_MULTI_VALUED,
      ],
    }),
    group(names.KITE_CLUB, 'groupOfUniqueNames', 'Fridays on the roof, wind permitting', {
      owner: names.ADA,
      uniqueMember: dnsOf(staff.filter((_, index) => index % 27 === 0)),
    }),
    group(names.SHELL_USERS, 'posixGroup', 'The primary group of every shell account', {
      gidNumber: PRIMARY_GID,
    }),
    posixGroup(names.ON_CALL, '5001', 'Woken when a balloon strays', staff.filter(hasShell).slice(0, 6)),
    posixGroup(groupDn('wind-tunnel'), '5002', 'May start the big fan', staff.filter(hasShell).slice(4, 14)),
    group(names.LISBON_OFFICE, 'groupOfURLs', 'Everyone who works in Lisbon', {
      memberURL: `ldap:///${names.PEOPLE}??sub?(l=Lisbon)`,
    }),
  ];
}

function posixGroup(dn: string, gidNumber: string, description: string, members: Employee[]): EntryRecord {
  return group(dn, 'posixGroup', description, { gidNumber, memberUid: members.map(({ uid }) => uid) });
}

function group(
  dn: string,
  objectClass: string,
  description: string,
  rest: Record<string, string | string[]>,
): EntryRecord {
  const cn = dn.slice('cn='.length, dn.indexOf(','));
  return { dn, attributes: attributesOf({ objectClass: ['top', objectClass], cn, description, ...rest }) };
}
