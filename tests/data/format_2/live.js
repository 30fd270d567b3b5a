// A learned ADR policy for ChirpStack 4, written by `mmalora export`.
// The server parses this file anew for every uplink, so the weights are strings, read on demand.

const POLICY = {"id":"mmalora_eu868","name":"MMALoRa learned policy (EU868, 7c3b66)","region":"EU868","sf7Rate":5,"factors":6,"topIndex":0,"levels":8,"powersDbm":[2.0,4.0,6.0,8.0,10.0,12.0,14.0,16.0],"features":[["sf",9.5,2.5],["tx_power_dbm",9.0,7.0],["repeats",2.0,1.0],["max_sf",9.5,2.5],["pdr_floor",0.75,0.25],["frames",10.0,10.0],["loss",0.0,0.25],["snr_mean_db",-4.0,10.0],["snr_deviation_db",2.0,2.0],["snr_min_db",-8.0,10.0],["snr_max_db",0.0,10.0],["rssi_mean_dbm",-112.0,10.0],["gateways",1.5,1.0],["unheard",0.0,1.0]],"limit":8.0,"zero":7185,"layers":[{"outputs":16,"scale":0.00011813483387231827,"digits":"F0W<6$:m?cW\\L;d$EsRWDkAm9^?1CQR#epVk3pDIJz`]6HdLAuOYb6'\\,#2Z8Bi\\9UAV<E8KB2q]\\N\\;MX@RR<3NB6LUQ3_'OMTmf0q0`\\V7enC?\\2@xB?KeYFVr@?WSl9OnT`b(h$i:AGHR^1fxg9jtOw5dN/@Q4=kmjK<g[JO9S&DY`UGb_Sdd`DJi:TB0]UNg>bSWl&Z]UwF_>|Lq8BCAP.GpAC\\p4QmBfh##C4]eXT\\#_SWJIQam6Q=mR3FmOU?6K<LQ8US/]]WNNuQQYrY/^d[;pZWV,sI/eD9=>LHb>L>kOUbGb)>_^S?xLUG-HiQ_>^%OB9\\uEw_j>TT5k|I(ccW'B1cHO8BG`#3oFTRF\\fXgUcW2Gu7#1m]7k^`D@9V5>v1l>XZy:8XeSjd\\@F>]C^]5GUl.kA[YB0?OE|LQBqX97B>,^?,d@-qVX$M9Dnb3D1Q%N7O,U:foZ[jxc-HnY=;#DUWA"},{"outputs":16,"scale":8.72902274131775e-05,"digits":"qI^*3L<iMx%%Sv##=WJ&5^C?aN6[<U/?9xeiFY@4B>h\\fNnMa#DmQL^spC^<@FFU,Z_QBe9bqt?rS(_rVL:&BWp1\\?q,Di`)Y@Fi<8UbY*JOC(4Wb77gg=@674R.>uRhi_9<Za^J^gNt6$Ir]ECnfje$:tQO\\YS>e,\\X9)X#g8rkgMX[d|?zBt:Ssvi69K_enqykm>nyV?Dbpjf$Adl(gljDAp`dD=pX]^eEWmd/=Kcj@H]U@H0(.)pZiRtYhw82<UTXBLn)@&Gu9cFMqdiPv:q%t?PF]Kto[VuhbmgCE5bKWKLRA:=X<;iDl&P==&lBkvXVDMqy`F<ps<m3H|aAEWP*piV;8xIvE(Y7]mz%_:JJ^tl(ke2CWiEYOFi*8oiEo@]_BoMPa/A&hm;l:+0RVknl;|szBcboEw**U-J`dbPI%dY`:,^S'88L+,/zV?#HM?XYAd&T'S8MJj_#M+KpLk$,//LC=IL4JoDi2b`kAghNdJbQPsEZ7iU7bo:?j1JnDYFqp|r57Ok|e*h5p*>=ddbeMf`9F=hj"},{"outputs":211,"scale":4.079476371407509e-05,"digits":"PP8jFYDt)+>k0r>0]$=V=$IZD&J*MA_o_1GrG-EyXHWj^ZeA`W[>\\0Ylc+dB`oadYXOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKF_P=OKSEU(a4m&M?KeKlT+Yz\\p\\XYCXLX[_diqd7SFVeXV^MOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKV`W5S?iDnale_|USM*cQ_:U)e(VP`^Z+OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKJiPaLY>2MN:qJxZ9F>HRT[P'UdV[bza@NPQ'NeewX/`-h5dj[>\\0Ylc+dB`oadYXOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK=@^AgktjOKOKN8MtN{QuW#@#\\CeU5Mr9uG)E_#i6lqn8g8e%^IY]Pfm'm*e^mQ]Y]@Q*JQckgi`bXiVsR:KkH:_XX[S^RfNaMzKoP,OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKidmgbL`*U,UWMPQrc4dE`)OUQ5MQNoR[`bU7S*JWMrM0LTR$OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK`#_{\\[U`RuNBL{PkZ4S{QmO,QjOVPYQ<OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKr%t9qMfe`C[KUiP_l?jJce`7X>TrNJO0fdd8\\xRdS1OIKBMF_XX[S^RfNaMzKoP,OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKb*a0XbT:OKOKtjq&kbce\\*W)PeO$bZ\\.V{O>Vu@aFyN$SSZ=c4a9Y&HFP9M\\SnUJYwZMWJLaL5P|X-WvOXVIVDXFY]UyTZS[T2SNO<OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKGhL6JHSISLPQT:RrRcO<UaQEUGU>R8PVX'UWU.VvTFOGPSMhOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKNgPpQ&P>TlS&S@S1RPR$U=U>PsP%QQQ4OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKCzHyLiR$Xa_v^;VvNDP]RTT#U]W$VtT;R{P:S`XiWZORTYSTXFY]UyTZS[T2SNO<OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKWqTWU=W@OKOKKrNcQITkXO]([PU-YHSKSiS]Y3N2QvVUZ*Y-];]G]GS,UYWnVUY9YC^h[RT;T>TBZ5X)Xk[LWeVOV7WQWVX=WCWiWEOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKO>T^SvWnXLVBZeVxRJVETCW0VIU1TWUZX*WxY?VeTpVMVZXdOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKT0OKRhScWfX,V=W@T1T-VDTXU]V<V&Y1OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKP0RXV(X;Xu[;[x[9SiV@WHW:XMX-[4ZBVzVNW7Y9WSXNZBYVVOV7WQWVX=WCWiWEOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKY?X^YDXuOKOKT&UaWYXMXtZ-[f[+Z<W{W6T2W9avZgXQX_W,V5[3]GUsV6f`d=]2_c^dF^Zr[tPUH`T`R%S%FQWsTuGZQRSfPZAbFUOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK[ai8X&YXS_E;O7F&ZhcaR+P]L0N%C'JAUDS_O*LQCGAvEVL)OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKX?b|R-S4QSG0AYN9a?WuPXI=?yF%CLKiOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKi4gZZDY`UhR1Y2T=`c_0^[YXO:T@JlF4ZZ[#P>I=J:K(IrFyWsTuGZQRSfPZAbFUOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK[b[;NfMJOKOKmOh,\\zW%RSR>RsHm\\{T8N8KdV*K-LPS:W2V/]H]X]IN]RNR(Om[wWc^/]aK@M{NEWCS(Z>Xi\\jNCLaU^TjV'W>YITwOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK>1ERPXL-T@T[\\MY:JEK;M*SbRsR&VdS*MaQ9RPT]Y0Wj\\>_5OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKEj>@DnI|Q1WRV(W2INIqS%PWW2\\>YYXkOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKC'DCMCQXU$[f]#\\yJ3M(PwQ^ZQXQ]0[nK<O2P?VxWAZY\\2`ONCLaU^TjV'W>YITwOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKTiUiWlV1OKOKEwHmP+STXC[b^@^[Y&SRPRG'Y4VDXE[X^?\\p]_\\XWwWQYWYXZ>WmVyWkU|VgWqUNWmVNU/U_SLWxUyU<UFUHR-R;T'OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKV'X.W2VjVIVHU(VCW0XoU]UbV-SOS.T8XXVNVmT<RfU+SQSKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKV^R4T.T5UbU:RhUbV[TOU:SsTnU0T5W3OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKX;X<ZO[kZD[VZ2WTX_Y<X@XPW9V$V;VNXMX$VUV[UIUGU5T(WxUyU<UFUHR-R;T'OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKZvX2VrU]OKOKYVY0Y1Z#XYYBX8VTZpW0V-V$YeXDZZ^ra*_g_d].VdY`\\0Z,\\ZXzWYVpSHW&XJVnWzUdU#RWQ:V[SpUOS^T-QAP)RCOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKU]Y/Y.X$VST{SjT{VkXyV'T9T^RsSbT)UTV(R?QMR)RCQrR,OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKTMO.R1QoSCS^PRR\\SzPqS<RCS$UJQ\\U.OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKXaYZ]&^;\\#]+YvUKXwYoXWX{W/VBU0TlW2X>U8UAT^T*RMQzV[SpUOS^T-QAP)RCOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK\\EX9URT%OKOKYRYpZ/[GY;ZLW4TK\\WVESDTnXNH-L:Q,YDW4\\_];_]M=PZW@TO\\v][c7_)Q^Q&UHZ-YIZL^l[&RuUQY.X1XB[?YhWaOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKISPdO{VqXwT\\]TX#N/R=R<UrU2W5UdX6QbV2VRUGVrX0X,]JOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKMVJ0LANUVWVAY;VYPsQ#S^QIS5VqWRYSOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKG+L#N|VgW>ZX]/]CMrQ3UiTmYZ[Q^w]aQvS`VaXWYdZU]I^VRuUQY.X1XB[?YhWaOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKWeXhZOZ2OKOKL,P:T\\VbXsZb]l^\\Z8W=TdS3OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKc8##4=9r=,KS`udcoP6>7rKyPkb&iRr3ia@LD%Q3e)b|f<oda,Tb\\J`vbueNlOc)]VOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK88FNDt]CbB\\|na\\VGXJwSF^5a.c2\\fbbM8`t`4^x^eZt^P`cOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKDaT@NkR;dPcEe0X/LGRiZy[kVU[wXSZZOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK)+9`;4FDU5c[jAnQ;p?uT,[pe?kOp:j'DrQiZifceFf'm3fXTb\\J`vbueNlOc)]VOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKYcdPkBp$OKOK1#@RLqVKcnjsq/q[_jfUbsR5Z3X]YqZw^Y\\d]2\\;\\CY-Y|Yt[r[V[c^6WsWHYXXSY<X_X(X,U'V4XiViVEU[U5ScThOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKVd[4WVZ]W`VQY.W=WXX%W*U6W4TcTTVIV{U|UtSmTLU;SEVwOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKUsU+TYS`V$UOT8VLV%SWTmTvRyVfU@V>OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKY\\ZyZ?\\pZ]ZyZiZ5YFXrXlYKY3Y>ZHW`W{XtWyW8WeW@VQVoV4XiViVEU[U5ScThOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK[?YpX?VyOKOKZ&ZMYc[)YeYaYkXb[tX=V=TP[a_8`.f,ct`7[2Y[VzcJbQ^sa=]zX{WWWD\\I^|\\.XxVTY&SaU=UJT?TxTXTcRJUKW5OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK[?\\WZfXkV3XFVBWiUP[YW+SxT3QFU`V+WaT,TfQ_QgVwTCYoOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKTfM0NsQxS5UWR@W#T%O%T>QxW<X]VWX]OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK`2_)d)aP\\WXiVuXj^F^[]5\\/[|X8XEY`\\u\\wZ.VKU6Y*T_Y?UJT?TxTXTcRJUKW5OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK\\<]yZmV]OKOKaa_t``^w[>VVV*ZP^&Z5UzL1ZtW&XdZm_@^:`c_z[pV/YNYk\\pZb['\\dToV5WhW[Y0X&VHV1R3WCWZW0UzUESmQUQjOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKVgZ_Y&YTW|V_W<TfXuY4W<W6X2T|RJTJWRWuUCSHSWS5Q<QiOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKXEVpV8TYVDUKQjS'W)TiUATpQlTYRcTHOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKYRZU[2]A[y^J]JX1XhYEXxZ_XWXAX'TnWIXZW/VjVkU>T<RBWCWZW0UzUESmQUQjOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK]GY6VcUuOKOKYpZDZ$[]Z/\\@ZWUS]4WuUyY0OjOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOjOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOjOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOjOKOKOKOKOjOKOKOKOKOKOKOKOjOKOK[VUtY4Zt_c^@`AaY\\kVFYr[.]e[|]F_,ToWnX_X)YqY)V^WDRUX)WrWqVKTtT5S*Q>OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKVi\\+WvZ/XUV,WoSkXjYGY*UrWhUQQjTrW,WWTtRhSsR_PPS/OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKXaX7W/S?VHUoRCR3WgU/TiR^Q?S:RoSmOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKY>\\&[K]g\\2^+_*X.YCYxZ=Z4Y4YHY*TlXPY5W9VrWeU@TWSGX)WrWqVKTtT5S*Q>OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOK]oZ$WAVQOKOKZ][QZp[uZS\\@\\&Uc^(X1UwWGW0OaR<TSX4VMZ\\ZGYwS2SfU^TxWkWZ[]Z|T<U.TVW#W-VWYIWIV*V7V)V3VGV9V:V\\OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKPoSHS$UaVRUZXCV_R*T8SPUuTzU?TSU8VfUeX>UwThW:VYX3OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKRxOqR;SMVaVGVXVuTTT]UETTUzUIV.XMOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKQ&R@T-VoVcXvYPY#S]TTUGUhW'VvY,Y9UtUnVbVrVeW6XuXiV*V7V)V3VGV9V:V\\OKOKOKOKOKOKOKOKOKOKOKOKOKOKOKOKW)VoWeW-OKOKSvTQUXVaW'X#YIYAWmV@V.U9"}]};
const ROUND = 20; // frames
const LEAST_SPAN = 15; // frames that a history must cover
const DEFAULT_FLOOR = 0.9;

export function id() {
  return POLICY.id;
}

export function name() {
  return POLICY.name;
}

export function handle(request) {
  const present = { dr: request.dr, txPowerIndex: request.txPowerIndex, nbTrans: request.nbTrans };
  const slowest = POLICY.sf7Rate - POLICY.factors + 1;
  const known = request.dr >= slowest && request.dr <= POLICY.sf7Rate;
  if (!request.adr || request.regionCommonName !== POLICY.region || !known) return present;

  const limits = {
    minDr: request.minDr ?? slowest,
    maxDr: request.maxDr ?? POLICY.sf7Rate,
    maxIndex: request.maxTxPowerIndex ?? POLICY.topIndex + POLICY.levels - 1,
  };
  const history = usableHistory(request);
  const wanted = (history && choose(request, history, limits, slowest)) || present;
  return {
    dr: clamp(wanted.dr, limits.minDr, limits.maxDr),
    txPowerIndex: clamp(wanted.txPowerIndex, 0, limits.maxIndex),
    nbTrans: clamp(wanted.nbTrans, 1, 15),
  };
}

function clamp(value, least, most) {
  return Math.min(Math.max(value, least), most);
}

// The frames at the present power, if the latest is the first of its round to arrive.
function usableHistory(request) {
  const all = (request.uplinkHistory ?? []).slice(-ROUND);
  let first = 0;
  for (let i = 0; i < all.length; i++) {
    if (i > 0 && !(all[i].fCnt > all[i - 1].fCnt)) return null; // the counters were reset
    if (all[i].txPowerIndex !== request.txPowerIndex) first = i + 1;
  }
  const history = all.slice(first);
  if (history.length < 2) return null;
  const [before, latest] = history.slice(-2).map((frame) => frame.fCnt);
  const due = Math.floor(latest / ROUND) > Math.floor(before / ROUND);
  return due && latest - history[0].fCnt + 1 >= LEAST_SPAN ? history : null;
}

// A device variable that is a plain number in range, or else the default.
function variable(request, key, least, most, otherwise) {
  const text = String(request.deviceVariables?.[key] ?? "").trim();
  const value = /^(\d+\.?\d*|\.\d+)$/.test(text) ? Number(text) : NaN;
  return value >= least && value <= most ? value : otherwise;
}

function choose(request, history, limits, slowest) {
  const { sf7Rate, topIndex, levels, factors } = POLICY;
  const floor = variable(request, "pdr_floor", 1e-9, 1, DEFAULT_FLOOR);
  const allowedSf = 7 + sf7Rate - clamp(limits.minDr, slowest, sf7Rate);
  const maxSf = Math.min(allowedSf, Math.floor(variable(request, "max_sf", 7, 12, 12)));
  const sf = 7 + sf7Rate - request.dr;
  const level = clamp(topIndex + levels - 1 - request.txPowerIndex, 0, levels - 1);
  const repeats = clamp(request.nbTrans, 1, 3);
  const seen = {
    sf,
    tx_power_dbm: POLICY.powersDbm[level],
    repeats,
    max_sf: maxSf,
    pdr_floor: Math.ceil(floor * ROUND - 1e-4) / ROUND,
    unheard: 0,
    ...summarise(history),
  };
  let signal = POLICY.features.map(([key, centre, scale]) =>
    Math.fround(clamp((seen[key] - centre) / scale, -POLICY.limit, POLICY.limit)),
  );
  if (!signal.every(Number.isFinite)) return null;
  POLICY.layers.forEach((layer, index) => {
    signal = apply(layer, index ? signal.map((value) => Math.max(value, 0)) : signal);
  });

  // The outputs are terms: the state's, then a block each for the action, the pair of SF and
  // power, the SF, the power and the repeats, and last one for keeping the setting.
  const pairs = factors * levels;
  const [byPair, bySf] = [1 + 3 * pairs, 1 + 4 * pairs];
  const [byLevel, byRepeats] = [bySf + factors, bySf + factors + levels];
  const kept = (repeats - 1) * pairs + (sf - 7) * levels + level;
  let best = null;
  let bestValue = -Infinity;
  for (let action = 0; action < 3 * pairs; action++) {
    const [r, pair] = [Math.floor(action / pairs), action % pairs];
    const [s, p] = [Math.floor(pair / levels), pair % levels];
    const answer = { dr: sf7Rate - s, txPowerIndex: topIndex + levels - 1 - p, nbTrans: r + 1 };
    const tooLong = maxSf < 6 + factors && (r + 1) * 2 ** (7 + s) > 2 ** maxSf;
    if (tooLong || answer.dr > limits.maxDr || answer.txPowerIndex > limits.maxIndex) continue;
    const value =
      signal[1 + action] + signal[byPair + pair] + signal[bySf + s] + signal[byLevel + p] +
      signal[byRepeats + r] + (action === kept ? signal[byRepeats + 3] : 0);
    if (value > bestValue) [best, bestValue] = [answer, value];
  }
  return best;
}

function summarise(history) {
  const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
  const column = (key) => history.map((frame) => frame[key] ?? NaN);
  const snrs = column("maxSnr");
  const middle = mean(snrs);
  return {
    frames: history.length,
    loss: 1 - history.length / (history[history.length - 1].fCnt - history[0].fCnt + 1),
    snr_mean_db: middle,
    snr_deviation_db: Math.sqrt(mean(snrs.map((snr) => (snr - middle) ** 2))),
    snr_min_db: Math.min(...snrs),
    snr_max_db: Math.max(...snrs),
    rssi_mean_dbm: mean(column("maxRssi")),
    gateways: mean(column("gatewayCount")),
  };
}

// A weight is two characters, digits in base 90. Each input has a row, and the last is the bias.
function apply({ outputs, scale, digits }, inputs) {
  const sums = new Array(outputs).fill(0);
  [...inputs, 1].forEach((input, row) => {
    if (input === 0) return;
    for (let k = 0, at = 2 * row * outputs; k < outputs; k++, at += 2) {
      sums[k] += input * (90 * digits.charCodeAt(at) + digits.charCodeAt(at + 1) - POLICY.zero);
    }
  });
  return sums.map((sum) => sum * scale);
}
