import { expect, test } from 'vitest';
import { standardDefinitions } from '../../src/directory/standard-definitions.js';
import { equalityKey, matcher, ruleApplies } from '../../src/ldap/matching.js';
import { parseFilter } from '../../src/ldap/parse-filter.js';
import { Subschema } from '../../src/ldap/subschema.js';

const standard = new Subschema(standardDefinitions('standard'));
const activeDirectory = new Subschema(standardDefinitions('activeDirectory'));

/** A filter is Undefined when neither it nor its negation matches. */
function outcome(subschema: Subschema, attributes: Record<string, (string | Buffer)[]>, filter: string) {
  const entry = subschema.entry(subschema.dn('uid=pia,ou=Pilots,dc=test'), Object.entries(attributes));
  const matches = (text: string) => matcher(parseFilter(text), subschema)(entry);
  return matches(filter) ? true : matches(`(!${filter})`) ? false : undefined;
}

const PIA = {
  objectClass: ['inetOrgPerson ', 'kiteFlyer'],
  cn: ['Pia  Søby'],
  'cn;lang-fi-ax': ['Piia'],
  sn: ['Smith'],
  title: ['ΟΔΟΣ'],
  telephoneNumber: ['+1 555-0100'],
  x121Address: ['12 34'],
  postalAddress: ['1 High St $ Leeds'],
  uidNumber: ['900'],
  homeDirectory: ['/home/Pia'],
  manager: [String.raw`cn=Okoro\, Ife,dc=test`],
  uniqueMember: ["uid=lio,dc=test#'01'B"],
  createTimestamp: ['20310405093000Z'],
  hasSubordinates: ['FALSE'],
  entryUUID: ['0a000000-0000-4000-8000-000000000000'],
  entryCSN: ['20310405093000.000001Z#000000#000#000000'],
  sshPublicKey: ['Key'],
  jpegPhoto: ['x'],
  doorCode: ['A7'],
};

test.each<[string, string, boolean | undefined]>([
  ['case and spaces are ignored', '(commonName= PIA SØBY )', true],
  ['a superclass matches', '(objectClass=person)', true],
  ['a class matches by OID', '(objectClass=2.5.6.7)', true],
  ['another class does not', '(objectClass=device)', false],
  ['an undefined class matches by name', '(objectClass=KITEFLYER)', true],
  ['an unknown class', '(objectClass=nothing)', undefined],
  ['one of several classes, by a subclass', '(|(objectClass=device)(2.5.4.0=person))', true],
  ['none of several classes', '(|(objectClass=device)(objectClass=room))', false],
  [
    'none of several classes, of which one is unknown',
    '(|(objectClass=device)(objectClass=nothing))',
    undefined,
  ],
  ['an undefined class among several', '(|(objectClass=device)(objectClass=kiteFlyer))', true],
  ['a class or another attribute', '(|(objectClass=device)(sn=Smith))', true],
  ['an undefined attribute matches as text', '(doorcode=a7)', true],
  ['an unknown attribute', '(nothing=x)', undefined],
  ['an absent attribute', '(mail=x)', false],
  ['a supertype covers its subtypes', '(name=smith)', true],
  ['a type covers its tagged values', '(cn=Piia)', true],
  ['a tag does not cover the plain type', '(cn;lang-fi-ax=Pia Søby)', false],
  ['a language range covers its tags', '(cn;lang-fi-=Piia)', true],
  ['pieces keep their order', '(cn=*by*pia*)', false],
  ['pieces do not overlap', '(sn=smi*ith)', false],
  ['a space at the end of a piece counts', '(sn=smi *)', false],
  ['one space serves two pieces', '(cn=pia * søby)', true],
  ['a sigma matches wherever it stands', '(title=*σ)', true],
  ['no ordering rule', '(sn>=a)', undefined],
  ['no substring rule', '(uidNumber=9*)', undefined],
  ['no equality rule', '(jpegPhoto=x)', undefined],
  ['an invalid value', '(uidNumber=nine)', undefined],
  ['true outweighs Undefined', '(|(sn>=a)(sn=smith))', true],
  ['false outweighs Undefined', '(&(sn>=a)(sn=jones))', false],
  ['integers order by value', '(uidNumber<=1000)', true],
  ['times compare as instants', '(createTimestamp=20310405150000.0+0530)', true],
  ['times order below a millisecond', '(createTimestamp>=20310405093000.0001Z)', false],
  ['telephone punctuation is ignored', '(telephoneNumber=*5550 1*)', true],
  ['numeric spaces are ignored', '(x121Address=1234)', true],
  ['an address matches by lines', '(postalAddress=1 high st$leeds)', true],
  ['a case-exact type', '(homeDirectory=/home/pia)', false],
  ['bytes are exact', '(sshPublicKey=key)', false],
  ['a Boolean', '(hasSubordinates=FALSE)', true],
  ['a Boolean in lower case', '(hasSubordinates=false)', undefined],
  ['a UUID', '(entryUUID>=0A000000-0000-4000-8000-000000000000)', true],
  ['a CSN', '(entryCSN>=20310405093000.000002Z#000000#000#000000)', false],
  ['a DN in another spelling', '(manager=CN="Okoro, Ife", DC=test)', true],
  ['a name with its UID', "(uniqueMember=UID=lio,dc=test#'01'B)", true],
  ['a name without its UID', '(uniqueMember=uid=lio,dc=test)', false],
  ['a name that sounds alike', '(sn~=Smyth)', true],
  ['a name that does not', '(sn~=Jones)', false],
  ['a named rule', '(sn:caseExactMatch:=smith)', false],
  ['a rule for another syntax', '(sn:integerMatch:=1)', undefined],
  ['an unknown rule', '(sn:1.9.9:=Smith)', undefined],
  ['a rule with no attribute', '(:2.5.13.5:=Smith)', true],
  ['the attributes of the DN', '(ou:dn:=pilots)', true],
])('%s: %s is %s', (_, filter, expected) => {
  expect(outcome(standard, PIA, filter)).toBe(expected);
});

const USER = {
  objectClass: ['user'],
  objectCategory: ['CN=Person,CN=Schema,CN=Configuration,DC=test'],
  sn: ['Smith'],
  userAccountControl: ['514'],
  groupType: ['-2147483646'],
  objectSid: [Buffer.from('01020000000000052000000020020000', 'hex')],
  objectGUID: [Buffer.from('ABCDEFGHIJKLMNOP')],
};

test.each<[string, boolean]>([
  ['(userAccountControl:1.2.840.113556.1.4.803:=2)', true],
  ['(userAccountControl:1.2.840.113556.1.4.803:=3)', false],
  ['(userAccountControl:1.2.840.113556.1.4.804:=3)', true],
  ['(groupType:1.2.840.113556.1.4.803:=2147483648)', true],
  ['(objectCategory=person)', true],
  ['(objectCategory=group)', false],
  ['(objectSid=S-1-5-32-544)', true],
  [String.raw`(objectGUID=\41\42CDEFGHIJKLMNOP)`, true],
  ['(name=Smith)', false],
])('on Active Directory, %s is %s', (filter, expected) => {
  expect(outcome(activeDirectory, USER, filter)).toBe(expected);
});

test('the equality key of a member is the key of its DN', () => {
  const key = (value: string) => equalityKey(standard.attribute('uniqueMember')!, value, standard);
  expect(key("UID=Pia, dc=test#'0101'B")).toBe(standard.dn('uid=pia,dc=test').key);
  expect(key('no name')).toBeUndefined();
});

test.each([
  { rule: 'caseExactMatch', name: 'cn', applies: true },
  { rule: '2.5.13.17', name: 'userPassword', applies: true },
  { rule: 'caseExactMatch', name: 'userPassword', applies: false },
  { rule: '1.9.9', name: 'cn', applies: undefined },
])('whether $rule applies to $name is $applies', ({ rule, name, applies }) => {
  expect(ruleApplies(rule, standard.attribute(name)!)).toBe(applies);
});
