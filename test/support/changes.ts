/** Change records for `ldapmodify`. */
export const change = {
  unit: (dn: string) => `dn: ${dn}\nobjectClass: organizationalUnit\n\n`,
  person: (dn: string, more = '') => `dn: ${dn}\nobjectClass: inetOrgPerson\nsn: Lind\n${more}\n`,
  modify: (dn: string, operation: 'add' | 'delete' | 'replace', name: string, value: string) =>
    `dn: ${dn}\nchangetype: modify\n${operation}: ${name}\n${name}: ${value}\n\n`,
  set: (dn: string, name: string, value: string) => change.modify(dn, 'replace', name, value),
  move: (dn: string, to: string) =>
    `dn: ${dn}\nchangetype: modrdn\nnewrdn: ${to.replace(',', '\ndeleteoldrdn: 1\nnewsuperior: ')}\n\n`,
  remove: (dn: string) => `dn: ${dn}\nchangetype: delete\n\n`,
};
