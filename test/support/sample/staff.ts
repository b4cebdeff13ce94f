// Who works at the company, and for whom.
import { Random } from './random.js';

interface Name {
  uid: string;
  given: string;
  family: string;
  /** In the person's own script and order. */
  full: string;
  /** Set when `full` is in another script. */
  latin?: string;
  language: string;
}

export interface Employee extends Name {
  title: string;
  department: string;
  manager?: Employee;
}

// Given names, then family names. `Latin=native` gives both spellings.
const NAMES: Record<string, [given: string, family: string]> = {
  en: ['Grace Henry Maeve Theo Nora Miles June', "Hale O'Brien Marsh Whitlock Quinn Frost Abbott"],
  es: ['Lucía José Inés Andrés Camila Raúl', 'Muñoz García Peña Vega Ríos Ortega'],
  pt: ['João Beatriz Tiago Luísa Caio', 'Gonçalves Simões Araújo Pires Matos'],
  fr: ['Chloé Étienne Maëlle Rémi Anaïs', 'Lefèvre Moreau Côté Girard Noël'],
  de: ['Jürgen Lena Björn Greta Felix', 'Müller Schäfer Vogel König Brandt'],
  tr: ['Özge Emre Gül Deniz', 'Şahin Çelik Kaya Demir'],
  vi: ['Linh Minh Thảo Quân', 'Nguyễn Trần Phạm Lê'],
  yo: ['Tunde Folake Kemi Femi Sade', 'Adeyemi Balogun Afolabi Ojo'],
  sw: ['Amani Zawadi Baraka Imani', 'Mwangi Otieno Kamau Njoroge'],
  hi: ['Arjun Meera Rohan Kavya Dev', 'Sharma Patel Kapoor Joshi Mehta'],
  ja: ['Haruto=陽翔 Sakura=さくら Ren=蓮 Aoi=葵', 'Sato=佐藤 Suzuki=鈴木 Mori=森 Ito=伊藤'],
  zh: ['Wei=伟 Jing=静 Lei=磊 Fang=芳', 'Wang=王 Chen=陈 Liu=刘 Zhao=赵'],
  ko: ['Minjun=민준 Seoyeon=서연 Jiho=지호', 'Kim=김 Park=박 Choi=최'],
  uk: ['Olena=Олена Taras=Тарас Iryna=Ірина Maksym=Максим', 'Koval=Коваль Bondar=Бондар Melnyk=Мельник'],
  ar: ['Omar=عمر Salma=سلمى Karim=كريم Nour=نور', 'Mansour=منصور Khalil=خليل Nasser=ناصر'],
  el: ['Eleni=Ελένη Sofia=Σοφία Danae=Δανάη', 'Pappa=Παππά Georgiou=Γεωργίου Nikolaou=Νικολάου'],
};

/** Returns 320 people, Ada first and the chief second. 200 are in Engineering. */
export function hireStaff(): Employee[] {
  const random = new Random('staff');
  const staff: Employee[] = [];
  const hire = (
    name: Name,
    title: string,
    manager?: Employee,
    department = manager!.department,
  ): Employee => {
    const employee = { ...name, title, department, manager };
    staff.push(employee);
    return employee;
  };
  const newcomer = (): Name => {
    const [language, [given, family]] = random.pick(Object.entries(NAMES));
    const name = nameOf(`${random.pick(given.split(' '))} ${random.pick(family.split(' '))}`, language);
    return staff.some(({ uid }) => uid === name.uid) ? newcomer() : name;
  };
  const hireSome = (count: number, title: string, managers: Employee[]): Employee[] =>
    Array.from({ length: count }, (_, index) => hire(newcomer(), title, managers[index % managers.length]));
  const fill = (size: number, titles: string[], managers: Employee[]): void => {
    const vacancies = size - staff.filter((each) => each.department === managers[0]!.department).length;
    for (let n = 0; n < vacancies; n++) hire(newcomer(), random.pick(titles), managers[n % managers.length]);
  };

  const chief = hire(nameOf('Ingrid Solberg', 'nb'), 'Chief Executive', undefined, 'Executive');
  hire(nameOf('Oliver Finch', 'en'), 'Executive Assistant', chief);
  const vp = hire(nameOf('Amara Diallo', 'fr'), 'VP of Engineering', chief, 'Engineering');
  const director = hire(nameOf('Tomasz Wróbel', 'pl'), 'Director of Engineering', vp);
  const manager = hire(nameOf('Priya Raman', 'ta'), 'Engineering Manager', director);
  const lead = hire(nameOf('Mateo Ibáñez', 'es'), 'Team Lead', manager);
  const ada = hire(nameOf('Ada Okafor', 'en'), 'Flight Software Engineer', lead);
  hire(nameOf('Yuki=雪 Tanaka=田中', 'ja'), 'Aerodynamicist', lead);
  hire(nameOf('Rip Winkle', 'en'), 'Test Pilot', lead);
  const directors = [director, ...hireSome(2, 'Director of Engineering', [vp])];
  const managers = [manager, ...hireSome(7, 'Engineering Manager', directors)];
  const leads = [lead, ...hireSome(21, 'Team Lead', managers)];
  fill(
    200,
    ['Software Engineer', 'Senior Software Engineer', 'Aerodynamicist', 'Meteorologist', 'Test Pilot'],
    leads,
  );

  const design = hire(newcomer(), 'Head of Design', chief, 'Design');
  fill(18, ['Kite Designer', 'Colourist', 'Tail Specialist'], hireSome(2, 'Studio Lead', [design]));
  const sales = hire(newcomer(), 'VP of Sales', chief, 'Sales');
  hire(nameOf('Aurora Dormer', 'en'), 'Account Executive', sales);
  fill(36, ['Account Executive', 'Festival Liaison'], hireSome(4, 'Sales Manager', [sales]));
  const operations = hire(newcomer(), 'VP of Operations', chief, 'Operations');
  hire(nameOf('Otto Ruhig', 'de'), 'Night Watch', operations);
  fill(
    40,
    ['Sailmaker', 'Helium Steward', 'String Untangler'],
    hireSome(4, 'Workshop Manager', [operations]),
  );
  fill(12, ['Accountant', 'Inflation Analyst'], [hire(newcomer(), 'Head of Finance', chief, 'Finance')]);
  fill(12, ['Recruiter', 'People Partner'], [hire(nameOf('Leila Haddad', 'ar'), 'Head of HR', chief, 'HR')]);

  return [ada, ...staff.filter((employee) => employee !== ada)];
}

function nameOf(spelling: string, language: string): Name {
  const [given, family] = spelling.split(' ').map((part) => {
    const [latin, native = latin] = part.split('=');
    return { latin: latin!, native: native! };
  });
  const latin = `${given!.latin} ${family!.latin}`;
  const full = ['ja', 'zh', 'ko'].includes(language)
    ? `${family!.native}${given!.native}`
    : `${given!.native} ${family!.native}`;
  const uid = latin
    .normalize('NFD')
    .toLowerCase()
    .replace(' ', '.')
    .replace(/[^a-z.]/g, '');
  return {
    uid,
    given: given!.native,
    family: family!.native,
    full,
    language,
    ...(full !== latin && { latin }),
  };
}
