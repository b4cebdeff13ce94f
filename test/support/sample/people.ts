import { createHash } from 'node:crypto';
import { attributesOf, type Attribute, type EntryRecord } from '../records.js';
import { drawAvatar } from './avatar.js';
import * as names from './names.js';
import { Random } from './random.js';
import type { Employee } from './staff.js';

// Self-signed. Nobody has its key.
const ADA_CERTIFICATE = Buffer.from(
  'MIHRMIGEAgEBMAUGAytlcDAVMRMwEQYDVQQDDApBZGEgT2thZm9yMB4XDTI2MTIyNTAxNDYxNVoXDTQ2MTIyMDAxNDYxNVow' +
    'FTETMBEGA1UEAwwKQWRhIE9rYWZvcjAqMAUGAytlcAMhAFdsOGLk7RSFFUr/2AnTDyHUCcfnLtXND44rrD9gVwMNMAUGAytl' +
    'cANBAO1+FpezLXH9wodpqU5McLjXdeL2+IEae23c6GYUO6i060bEnY8RwmTuMwdUw90bI9t3wrmTsv2xbMP9TSgIRAM=',
  'base64',
);

const OFFICES = [
  { city: 'Lisbon', street: '12 Rua do Vento' },
  { city: 'Wellington', street: '3 Gale Quay' },
  { city: 'Chicago', street: '80 Updraft Avenue' },
  { city: 'Tromsø', street: '7 Drageveien' },
  { city: 'Nairobi', street: '41 Upepo Road' },
];
const DEPARTMENTS = ['Executive', 'Engineering', 'Design', 'Sales', 'Operations', 'Finance', 'HR'];
const PERSON_CLASSES = ['top', 'person', 'organizationalPerson', 'inetOrgPerson', 'acmeEmployee'];

export const PRIMARY_GID = '5000';

export function hasShell(employee: Employee, index: number): boolean {
  return employee.department === 'Engineering' && index % 5 === 0;
}

export function personRecord(employee: Employee, index: number): EntryRecord {
  const { uid, full, latin, manager, department } = employee;
  const dn = names.personDn(uid);
  const random = new Random(uid);
  const office = dn === names.ADA ? OFFICES[0]! : random.pick(OFFICES);
  const isIntern = index % 29 === 28 && !/Lead|Manager|Director|Head|VP/.test(employee.title);
  const shell = hasShell(employee, index);
  // 555-0100 to 555-0199 are kept for fiction in every North American area code.
  const phone = (firstArea: number): string =>
    `+1 ${firstArea + Math.floor(index / 100)} 555 01${String(index % 100).padStart(2, '0')}`;

  const attributes = attributesOf({
    objectClass: shell ? [...PERSON_CLASSES, 'posixAccount'] : PERSON_CLASSES,
    uid,
    cn: latin ? [full, latin] : full,
    [`cn;lang-${employee.language}`]: latin && full,
    sn: employee.family,
    givenName: employee.given,
    displayName: full,
    title: employee.title,
    mail: [
      `${uid}@example.com`,
      ...(index % 16 === 0 ? [`${uid.split('.')[0]}${index || ''}@example.org`] : []),
    ],
    telephoneNumber: phone(312),
    mobile: index % 3 === 0 ? phone(415) : undefined,
    ou: department,
    departmentNumber: String(100 * (DEPARTMENTS.indexOf(department) + 1)),
    employeeNumber: String(1001 + index),
    employeeType: isIntern ? 'Intern' : index % 11 === 10 ? 'Part-time' : 'Full-time',
    l: office.city,
    postalAddress: `${office.street}$${office.city}`,
    manager: manager && names.personDn(manager.uid),
    secretary: /^(Chief|VP)/.test(employee.title) ? names.SECRETARY : undefined,
    acmeStartDate: random.time(2012, 2022),
    acmeMentorUid: dn === names.ADA ? 'yuki.tanaka' : isIntern ? 'ada.okafor' : undefined,
    ...(shell && {
      uidNumber: String(10_000 + index),
      gidNumber: PRIMARY_GID,
      homeDirectory: `/home/${uid}`,
      loginShell: '/bin/bash',
    }),
    jpegPhoto: index < 40 ? drawAvatar(random) : undefined,
    'userCertificate;binary': dn === names.ADA ? ADA_CERTIFICATE : undefined,
    pwdAccountLockedTime: names.DISABLED.includes(dn) ? '000001010000Z' : undefined,
  });
  return { dn, attributes: [...attributes, password(dn)] };
}

export function contractorRecords(): EntryRecord[] {
  const contractors = [
    [names.CONTRACTOR_WITH_COMMA, 'Lee, Ann', 'Ann', 'Lee', 'ann.lee', 'Airspace Lawyer'],
    [names.CONTRACTOR_NON_ASCII, 'Zoë Åkesson', 'Zoë', 'Åkesson', 'zoe.akesson', 'Cloud Photographer'],
    [names.CONTRACTOR_MULTI_VALUED, 'Sam Rivers', 'Sam', 'Rivers', 'sam.rivers', 'Tree Climber'],
  ] as const;
  return contractors.map(([dn, cn, givenName, sn, uid, title], index) => ({
    dn,
    attributes: [
      ...attributesOf({ objectClass: PERSON_CLASSES, uid, cn, sn, givenName, title }),
      ...attributesOf({
        mail: `${uid}@example.net`,
        employeeType: 'Contractor',
        acmeSponsor: names.ADA_MANAGERS[index],
      }),
      password(dn),
    ],
  }));
}

export function password(dn: string): Attribute {
  const salt = new Random(`salt of ${dn}`).bytes(4);
  const digest = createHash('sha1').update(names.PASSWORD).update(salt).digest();
  return ['userPassword', `{SSHA}${Buffer.concat([digest, salt]).toString('base64')}`];
}
