// JavaScript, so that a thread can load it from src/ in tests as well as from dist/.
function isPrime(number) {
  for (let divisor = 2; divisor * divisor <= number; divisor++) {
    if (number % divisor === 0) return false;
  }
  return true;
}

export default function countPrimes(below) {
  let primes = 0;
  for (let number = 2; number < below; number++) if (isPrime(number)) primes++;
  return primes;
}
